import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, counted, eb, fixed

import dprob_mcmc as dp
from dprob_mcmc.results.record import Result

DATA = counted(80)
BINARY, EVENTS = {"family": "bernoulli"}, {"family": "binomial", "trials": "n"}
POISSON = {"family": "poisson"}


def scores(formula, data, **options):
    return dp.summary(fixed(formula, data, **options))["log_dprob"]


def labelled(other, event):
    return DATA.assign(binary=np.where(DATA["binary"], event, other))


@pytest.mark.filterwarnings("error::dprob_mcmc.errors.DProbWarning")
@pytest.mark.parametrize(
    ("data", "event"),
    [
        (labelled(False, True), None),
        (labelled("No", "Yes"), None),
        (labelled("FALSE", "TRUE"), None),
        (labelled("no", "yes").astype({"binary": pd.CategoricalDtype(["yes", "no", "?"])}), None),
        (labelled("lived", "died"), "died"),
        (labelled(2, 1), 1),
        (labelled(1, 0), 0),
    ],
)
def test_two_labels_are_zeros_and_ones(data, event):
    fits = fixed("binary ~ a", data, event=event, **BINARY), fixed("binary ~ a", DATA, **BINARY)
    pd.testing.assert_frame_equal(*map(dp.coefficients, fits))


def test_a_guessed_event_is_said_and_gaps_are_dropped():
    data = labelled("lived", "died").astype({"binary": object})
    data.loc[3, "binary"] = None
    with pytest.warns(dp.DProbWarning, match="event is taken to be binary = 'lived'.* event="):
        idata = fixed("binary ~ a", data, **BINARY)
    assert "the event is binary = 'lived'" in " ".join(dp.describe(idata).split())
    np.testing.assert_array_equal(idata["observed_data"]["y"], 1 - DATA["binary"].drop(3))
    assert data["binary"][0] in ("lived", "died")


def test_every_way_to_give_trials_is_the_same():
    data = DATA[["a", "events", "n"]]
    expected, others = scores("events ~ .", data, **EVENTS), data["n"] - data["events"]
    assert set(expected.index) == {"a", "1"}
    for formula, table, trials in [
        (
            "cbind(events, `the rest`) ~ .",
            data.drop(columns="n").assign(**{"the rest": others}),
            None,
        ),
        ("cbind(events, n - events) ~ .", data, None),
        ("events / n ~ a", data, "n"),
        ("events ~ a", data.assign(events=(data["events"] / data["n"]).round(2)), "n"),
    ]:
        pd.testing.assert_series_equal(
            scores(formula, table, family="binomial", trials=trials), expected
        )


def test_every_way_to_give_an_exposure_is_the_same():
    data = DATA[["a", "count", "time"]]
    expected = scores("count ~ .", data, exposure="time", **POISSON)
    for formula in (
        "count ~ . + offset(log(time))",
        "count ~ offset(log(time)) + a",
        "count ~ offset(log(time) - 3) + a + offset(log(time * 2) - log(time))",
    ):
        np.testing.assert_allclose(scores(formula, data, **POISSON), expected, atol=0.02)
    idata = fixed("count ~ a", data, exposure="time", **POISSON)
    for using in ("average", "reference"):
        once, often = dp.predict(idata, pd.DataFrame({"a": 1, "time": [1, 900]}), using).to_numpy()
        np.testing.assert_allclose(often, 900 * once, rtol=1e-6)
    with pytest.raises(dp.InputError, match="lack the exposure or offset"):
        dp.predict(idata, data[["a"]])
    with pytest.raises(dp.InputError, match=r"log\(time\)"):
        dp.predict(idata, data.assign(time=0))


def spoilt(column, value):
    return DATA.assign(**{column: DATA[column].astype(float).mask(DATA.index == 7, value)})


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        ("count ~ a", spoilt("count", -1), POISSON, "is -1 in row 7, and a count cannot be neg"),
        ("count ~ a", spoilt("count", 2.5), POISSON, "2.5 in row 7, .* whole number. For a rate"),
        ("count ~ a", spoilt("count", 1e11), POISSON, "the limit is"),
        ("count ~ a", DATA.assign(count=0), POISSON, "only one value"),
        ("count ~ a", spoilt("time", 0), POISSON | {"exposure": "time"}, "'time' is 0 in row 7"),
        ("count ~ a + offset(n^2)", DATA, POISSON, "lack a log"),
        ("count ~ a:offset(b)", DATA, POISSON, "added on its own"),
        ("count ~ a - offset(b)", DATA, POISSON, "added on its own"),
        ("count ~ a + offset(log(time))", DATA, POISSON | {"exposure": "time"}, "count twice"),
        ("count ~ a", DATA, POISSON | {"exposure": "tim"}, "Did you mean 'time'"),
        ("count ~ a", DATA, POISSON | {"exposure": DATA["time"]}, "the name of a column"),
        ("count ~ a", DATA, POISSON | {"candidates": {"m": "a + offset(b)"}}, "another offset"),
        ("count ~ a", DATA, POISSON | {"link": "logit"}, "link of the poisson family"),
        ("count ~ a", DATA, POISSON | {"g": 3}, "g= is for the Gaussian family"),
        ("count ~ a", DATA, POISSON | {"noise": "flexible"}, "noise= is for the Gaussian"),
        ("count ~ a", DATA, POISSON | {"trials": "n"}, 'goes with family="binomial"'),
        ("count ~ a", DATA, {"exposure": "time"}, 'goes with family="poisson"'),
        ("count ~ a", DATA, {"family": "Poisson"}, "family must be one of"),
        ("count ~ a", DATA, {"noise": "counts"}, "noise must be one of"),
        (
            "count ~ a",
            DATA,
            {"candidates": {"l": "a", "p": dp.GLM("a", **POISSON)}},
            "cannot be compared",
        ),
        ("count ~ a", DATA, BINARY, "must be 0 or 1.* trials="),
        ("events ~ a", spoilt("events", 99), EVENTS, "99 in row 7, which is more than its trials"),
        ("events ~ a", spoilt("n", 0), EVENTS, "trials is 0 in row 7"),
        ("events ~ a", spoilt("n", 30.5), EVENTS, "trials is 30.5 in row 7"),
        ("b ~ a", DATA, EVENTS, "no whole number of its trials"),
        ("events ~ a", DATA.assign(events=DATA["n"]), EVENTS, "only one value"),
        ("events ~ a", DATA.assign(events=0), EVENTS, "only one value"),
        ("cbind(events, n) ~ a", DATA, EVENTS, "with no trials="),
        ("cbind(events) ~ a", DATA, {"family": "binomial"}, r"form is cbind\(events, others"),
        ("binary ~ a", DATA.assign(binary=1), BINARY, "only one value"),
        ("binary ~ a", DATA.assign(binary="yes"), BINARY, "nothing to model"),
        ("f ~ a", DATA, BINARY, "needs exactly two"),
        ("f ~ a", DATA, {}, 'family="bernoulli"'),
        ("binary ~ a", labelled("no", "yes"), BINARY | {"event": "Yes"}, "Did you mean 'yes'"),
        ("binary ~ a", DATA, BINARY | {"link": "log"}, "can pass 1"),
        (
            "binary ~ a",
            DATA,
            BINARY | {"candidates": {"z": dp.GLM("a", zero_inflated=True)}},
            "only counts",
        ),
    ],
)
def test_bad_input_names_its_cause(formula, data, options, message):
    with pytest.raises(dp.InputError, match=message):
        fixed(formula, data, **options)


@pytest.mark.parametrize(("response", "family"), [("binary", "bernoulli"), ("inflated", "poisson")])
def test_the_gaussian_family_names_the_one_to_use(response, family):
    with pytest.warns(dp.DProbWarning, match=f'family="{family}"'):
        fixed(f"{response} ~ a", DATA)


def test_a_result_is_saved_and_scored_again(tmp_path):
    data, listed = counted(200), {"p": "a + f", "zip": dp.GLM("a + f", zero_inflated=True)}
    idata = eb("inflated ~ a + f", data, exposure="time", candidates=listed, **POISSON)
    dp.calibrate(idata, "p", 59, 0, **QUIET)
    dp.save(idata, tmp_path / "r.nc")
    loaded = dp.load(tmp_path / "r.nc")
    assert dp.describe(loaded) == dp.describe(idata)
    for using in ("average", "reference"):
        pd.testing.assert_frame_equal(*(dp.predict(r, data[:3], using) for r in (loaded, idata)))
    again = dp.evaluate(loaded, "inflated ~ a + f", data, candidates=listed, **QUIET)
    pd.testing.assert_frame_equal(dp.summary(again), dp.summary(idata))
    for table, options, message in [
        (data.assign(time=data["time"][::-1].to_numpy()), {}, "other trials, offsets or weights"),
        (data, {"family": "gaussian"}, "exposure= goes with"),
    ]:
        with pytest.raises(dp.InputError, match=message):
            dp.evaluate(loaded, "inflated ~ a + f", table, candidates=None, **options, **QUIET)
    lacking = Result.of(loaded).groups["posterior"].drop_vars("extra_zeros")
    with pytest.raises(dp.InputError, match="lacks 'extra_zeros'"):
        dp.evaluate(lacking, "inflated ~ a + f", data, candidates=None, **QUIET)
    for call in (lambda: dp.summary(idata, 2), lambda: dp.calibrate(idata, simulation="gaussian")):
        with pytest.raises(dp.InputError, match=r"estimator 1|Leave simulation out"):
            call()


@pytest.mark.parametrize("value", ["", 0.3, None, ["f"]])
def test_zero_inflated_is_a_formula_or_true_or_false(value):
    listed = {"zeros": dp.GLM("a", zero_inflated=value)}
    with pytest.raises(dp.InputError, match=r"'zeros': zero_inflated must be True, False or a"):
        fixed("count ~ a + f", counted(40), family="poisson", candidates=listed)
