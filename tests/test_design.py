"""The rules of docs/development.md that can be counted."""

import ast
import re
from collections import Counter

from helpers import ROOT

PACKAGE = ROOT / "dprob_mcmc"
TREES = {path: ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}
KINDS = "gaussian|flexible|binary|grouped|counts|events|continuous|discrete|sampled|nonlinear|glm"
ASKING = re.compile(
    "|".join(
        [
            r"isinstance\(.*\b(Tabulated|Mixed|Generalised|Linear|GLM|Nonlinear|Sampled|Binomial)",
            r"isinstance\(.*\b(Inputs|\w*Response|\w*Reference|\w*Aspect|Events|Counts)\b",
            rf"""(?<!simulation)(?<!simulation"\]) (==|!=) ["']({KINDS})["']""",
            r"""\["kind"\] (==|!=|in) ["(](?!predictor)""",
            r"\b(if|and|or|not|else|bool\()\s*\(?\w*\.?\b(is_bounded|is_discrete|is_binary|is_mixed)\b",
            r"\b(if|and|or|not|bool\()\s*\(?[\w.]*\.(is_bounded|is_discrete|listed|kinds)\b(?![.\[])",
            r"\b(if|and|or|not)\s+(\w+ := )?[\w.]*(\.counts|specification\.family)( [a-z]|:|\)|$)",
            r"\bif counts( else|:)",
            r"\b(counts|top) is (not )?None",
            r"\bin [\w.]*\.tabulated\b(?!\.)",
        ]
    )
)
"""A test of a class, of a kind's name, or of a flag that only says which kind a thing is."""
OWNERS = ("families/", "responses/", "candidates/sampled/", "candidates/mixed.py")
"""The first three ask about the support that they describe, and the last about its own tables."""
INPUT_CHECKS = ("listing", "validation", "sampled", "matching", "separation")
INPUT_CHECKS = (*(f"problem/{name}.py" for name in INPUT_CHECKS), "analysis/evaluation.py", "cli/")
NOT_OF_MODELS = ("reference/kernels/axes.py",)
"""Its `is_discrete` is of a predictor."""


def asking_lines(package=PACKAGE):
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.html")]):
        name = path.relative_to(package).as_posix()
        if not name.startswith(OWNERS + INPUT_CHECKS + NOT_OF_MODELS):
            lines = path.read_text("utf-8").splitlines()
            yield from (f"{name}: {line.strip()}" for line in lines if ASKING.search(line))


def test_few_lines_ask_which_kind_they_have():
    lines = list(asking_lines())
    assert 0 < len(lines) <= 25, "\n".join(lines)


def test_no_compiled_loop_takes_an_arrays_own_sum():
    """Its rounding depends on what was compiled before, so a seed would not give one result."""
    loops = [
        ast.unparse(node)
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.FunctionDef) and ast.unparse(node).startswith("@compiled")
    ]
    assert loops and not [loop for loop in loops if re.search(r"\.sum\((?!axis=)", loop)]


def test_every_class_and_public_function_has_a_docstring():
    nodes = [
        (path.name, node)
        for path, tree in TREES.items()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
        or (isinstance(node, ast.FunctionDef) and not node.name.startswith("_"))
    ]
    assert not [(name, node.name) for name, node in nodes if not ast.get_docstring(node)]


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in tree.body)
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in counts.items() if count > 1]
