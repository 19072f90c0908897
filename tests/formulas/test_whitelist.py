"""A formula can call only the documented functions, whether it was typed or came in a file.

No formula here has quoted text, which is refused before the whitelist is reached.
"""

import builtins
import json
from dataclasses import replace

import numpy as np
import pytest
from designs import problem, table
from formulaic.transforms import TRANSFORMS
from helpers import fixed

import dprob_mcmc as dp
from dprob_mcmc.formulas.formula import parse
from dprob_mcmc.problem.problem import Problem

DATA = table()
DOCUMENTED = """I C center scale poly bs cr log log2 log10 log1p exp sqrt abs sin cos tan tanh
minimum maximum""".split()
WRITES_A_FILE = "open(chr(109), chr(119)).close()"
PLACES = [
    "y ~ I({})",
    "y ~ z:{{{}}}",
    "y ~ log(1 + abs(-({})))",
    "y ~ maximum(x, {})",
    "y ~ I(x > ({}))",
    "y ~ C({})",
    "y ~ poly({}, 2)",
    "y ~ poly(x, {})",
    "y ~ poly(x, 2, raw={})",
    "y ~ bs(x, knots=[1, {}])",
    "y ~ cr(x, knots=c({}))",
    "y ~ cr(x, df=3, lower_bound={})",
    "y - ({}) ~ x",
]


def is_read(text, columns):
    try:
        parse(text, columns)
    except dp.InputError:
        return False
    return True


@pytest.mark.parametrize("prefix", ["", "np."])
def test_no_other_function_of_python_numpy_or_formulaic_is_known(prefix):
    names = {*dir(builtins), *dir(np), *TRANSFORMS, *DOCUMENTED}
    calls = ("{}(x)", "{}(x, x)")
    known = {name for name in names for c in calls if is_read(c.format(prefix + name), ["x"])}
    assert known == set(DOCUMENTED)


@pytest.mark.parametrize(
    "code",
    [
        "(x).real",
        "(x).sum()",
        "log(x).T",
        "(x)(x)",
        "log(x)(x)",
        "x[0]",
        "x @ x",
        "x << 1",
        "x if x else x",
        "x or x",
        "not x",
        "~x",
        "x in x",
        "x is x",
        "lambda: x",
        "[x for x in x]",
        "(x for x in x)",
        "(x := x)",
        "(x, x)",
        "log(*x)",
        "log(**x)",
        "log(x, out=x)",
        "x * 1j",
        "x * ...",
    ],
)
def test_no_other_syntax_is_allowed(code):
    """Python's keywords are unknown columns, unless the data have columns of those names."""
    columns = ["x", "y", "z"]
    for place in PLACES:
        assert not is_read(place.format(code), columns), place
        assert not is_read(place.format(code), [*columns, *"if else or not in is for".split()])


@pytest.mark.parametrize("rules", [1, 2])
@pytest.mark.parametrize("place", PLACES)
def test_no_field_of_a_stored_specification_runs_code(tmp_path, monkeypatch, rules, place):
    monkeypatch.chdir(tmp_path)
    built, formula = problem("y ~ x + z", DATA), place.format(WRITES_A_FILE)
    for field in ({"formula": formula}, {"candidates": {"m": formula}}, {"always": [formula]}):
        with pytest.raises(dp.InputError, match="A formula cannot hold"):
            Problem.build(replace(built.specification, formula_rules=rules, **field), built.frame)
    assert not list(tmp_path.iterdir())


def test_load_refuses_a_formula_that_would_run_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    idata = fixed("y ~ x", DATA)
    attrs = idata["settings"].attrs
    content = json.loads(attrs["json"])
    content["specification"]["formula"] = f"y ~ I(x + {WRITES_A_FILE})"
    attrs["json"] = json.dumps(content)
    dp.save(idata, "result.nc")
    with pytest.raises(dp.InputError, match="the only functions are"):
        dp.load("result.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]


def test_names_and_levels_are_never_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = DATA.rename(columns={"x": WRITES_A_FILE}).replace({"p": f"{{{WRITES_A_FILE}}}"})
    found = problem(f"y ~ f * cr(`{WRITES_A_FILE}`, df=2)", data.assign(f=data["f"].radd("_")))
    assert found.columns.designs[0].values.shape == (60, 9)
    assert not list(tmp_path.iterdir())
