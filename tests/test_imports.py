"""Imports run one way."""

import ast
from graphlib import TopologicalSorter

from helpers import ROOT

LAYERS = (
    "errors support reading data formulas families dependence seams sampling options responses "
    "reference candidates scoring problem results checks display hurdles analysis cli"
).split()
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "dprob_mcmc").rglob("[a-z]*.py")
}


def imported(name):
    """Inside functions too."""
    nodes = ast.walk(ast.parse(FILES[name].read_text(encoding="utf-8")))
    statements = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    names = {f"{node.module}.{alias.name}" for node in statements for alias in node.names}
    return (names | {node.module for node in statements}) & FILES.keys()


def test_no_module_imports_itself_by_any_route():
    order = list(TopologicalSorter({name: imported(name) for name in FILES}).static_order())
    assert len(order) == len(FILES) > 100


def test_no_layer_imports_a_higher_one():
    def height(name):
        return LAYERS.index(name.split(".")[1])

    assert not [(a, b) for a in FILES for b in imported(a) if height(b) > height(a)]


def test_references_and_candidates_meet_only_at_the_seams():
    for name in FILES:
        if name.split(".")[1] in ("candidates", "scoring"):
            assert not [other for other in imported(name) if ".reference." in other]
