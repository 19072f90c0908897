import inspect
import io
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import counted, eb, fixed, mixed, wait_for

import dprob_mcmc as dp
from dprob_mcmc.candidates.linear import classical
from dprob_mcmc.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mixed().to_csv("data.csv", index=False)

    def run(*arguments):
        try:
            status = main(arguments)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_counts_and_labels_from_a_file(run, tmp_path):
    data = counted(150).assign(binary=lambda table: np.where(table["binary"], "ill", "well"))
    data[["a", "f", "time", "inflated", "binary"]].to_csv("counts.csv", index=False)
    common = "fit counts.csv --method eb --quiet --cores 1 --predictors a f --out r.nc --response"
    listed = "--candidate plain . --candidate zeros . --candidate-family zeros zero_inflated"
    status, text, _ = run(*f"{common} inflated --family poisson --exposure time {listed}".split())
    assert (status, "The best of 2 models is zeros" in text) == (0, True)
    found = pd.read_csv(io.StringIO(run("predict", "r.nc", "counts.csv")[1]))
    assert found["mean"].sum() == pytest.approx(data["inflated"].sum(), rel=0.1)
    assert "--candidate-family" in run(*f"{common} inflated {listed} log logit".split())[2]
    assert run(*f"{common} binary --family bernoulli --link probit --event ill".split())[0] == 0
    found = pd.read_csv(io.StringIO(run("predict", "r.nc", "counts.csv", "--weights", "aic")[1]))
    assert found["mean"].mean() == pytest.approx((data["binary"] == "ill").mean(), abs=0.01)
    assert run("report", "r.nc", "--out", "r.html")[0] == 0


def test_from_a_file_to_a_prediction_and_a_report(run, tmp_path):
    status, text, _ = run(
        "fit",
        "data.csv",
        "--response",
        "y",
        "--method",
        "eb",
        "--out",
        "r.nc",
        "--calibrate",
        "--cores",
        "1",
    )
    assert status == 0
    assert text.startswith("Verdict")
    assert run("summary", "r.nc")[1] == text
    idata = eb("y ~ .", mixed())
    table = pd.read_csv(
        io.StringIO(run("summary", "r.nc", "--format", "csv", "--estimator", "2")[1])
    )
    pd.testing.assert_frame_equal(table, dp.summary(idata, 2).reset_index())
    table = pd.read_csv(io.StringIO(run("summary", "r.nc", "--coefficients", "--format", "csv")[1]))
    np.testing.assert_allclose(table["mean"], dp.coefficients(idata)["mean"])
    (tmp_path / "new.csv").write_text("a;b;f\n0,5;0,25;mid\n")
    table = pd.read_csv(io.StringIO(run("predict", "r.nc", "new.csv", "--using", "reference")[1]))
    np.testing.assert_allclose(
        table[["mean", "lower", "upper"]], dp.predict(idata, table, "reference")
    )
    assert run("report", "r.nc", "--out", "r.html")[0] == 0
    assert "Verdict" in (tmp_path / "r.html").read_text()


def test_levels_that_look_like_numbers_are_matched_in_new_files(run, tmp_path):
    mixed().replace({"low": "01", "mid": "x", "high": "z"}).to_csv("data.csv", index=False)
    run("fit", "data.csv", "--response", "y", "--method", "eb", "--out", "r.nc")
    (tmp_path / "new.csv").write_text("a,b,f\n0.5,0.5,01\n")
    assert run("predict", "r.nc", "new.csv")[1].splitlines()[1].startswith("0.5,0.5,01,")


def test_levels_in_new_files_are_matched_as_typed(run, tmp_path):
    data = mixed().replace({"low": "NA", "mid": "1.10", "high": "1.1"})
    data = data.assign(f=data["f"].astype("category"))
    result = fixed("y ~ a + f", data)
    dp.save(result, "r.nc")
    (tmp_path / "new.csv").write_text("mean,a,f\nNA,0.5,1.10\nnull,0.5,NA\n-,0.5,1.1\n")
    status, text, errors = run("predict", "r.nc", "new.csv")
    table = pd.read_csv(io.StringIO(text), dtype={"f": str}, keep_default_na=False)
    assert (status, errors) == (0, "")
    assert list(table["mean (input)"][:2]) == ["NA", "null"]
    assert list(table["f"]) == ["1.10", "NA", "1.1"]
    np.testing.assert_allclose(table["mean"], dp.predict(result, table)["mean"])
    with pytest.raises(dp.InputError, match=r"cannot tell the levels '1.1', '1.10' apart"):
        dp.predict(result, pd.DataFrame({"a": [0.5], "f": [1.10]}))


def test_text_and_numbers_settle_what_a_column_is(run):
    data = mixed().assign(month=np.resize(["01", "02", "03", "04"], 60))
    data.replace({"low": "1", "mid": "2", "high": "3+"}).to_csv("data.csv", index=False)
    command = "fit data.csv --response y --predictors f month --text f --numbers month"
    assert run(*command.split(), "--method", "eb", "--out", "r.nc")[0] == 0
    names = dp.coefficients(dp.load("r.nc")).index
    assert [sum(word in name for name in names) for word in ("f[", "month")] == [2, 1]


def test_every_path_may_start_from_the_home_folder(run, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    fit = ("fit", "~/data.csv", "--response", "y", "--method", "eb", "--out")
    assert "overwrite the input" in run(*fit, "data.csv")[2]
    text = run(*fit, "~/r.nc")[1]
    assert (tmp_path / "r.nc").exists()
    assert run("summary", "~/r.nc")[:2] == (0, text)


def test_other_columns_pass_through_predict_as_typed(run, tmp_path):
    run("fit", "data.csv", "--response", "y", "--method", "eb", "--out", "r.nc")
    rows = ["007,1.10,-3.5,0.5,0.5,mid", "12345678901234567891,1.1,2,0.5,0.5,low"]
    (tmp_path / "new.csv").write_text("\n".join(["id,code,change,a,b,f", *rows]))
    lines = run("predict", "r.nc", "new.csv")[1].splitlines()[1:]
    assert [line.rsplit(",", 3)[0] for line in lines] == rows


def test_the_demo_prints_one_screen(run):
    status, text, _ = run("demo", "--method", "eb", "--mean", "zero")
    assert status == 0
    assert len(text.splitlines()) <= 30
    assert f"{np.log(5.61e-27):.2f}"[:-1] in text and "very strong" not in text
    text = " ".join(run("demo", "--method", "eb", "--mean", "zero", "--evidence")[1].split())
    assert f"best log D-probability is {np.log(5.61e-27):.1f}" in text
    assert 'The paper\'s label for this evidence of lack of fit is "very strong"' in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit nowhere.csv --response y", "No such file"),
        ("fit data.csv --response yy", "Did you mean 'y'"),
        ("fit data.csv", "--response --formula is required"),
        ("fit data.csv --response y --out missing/r.nc", "does not exist"),
        ("fit data.csv --response y --out .", "it is a folder"),
        ("fit data.csv --response y --out data.csv", "overwrite the input"),
        ("fit data.csv --response y --scale-prior 0 1", "shape of scale_prior"),
        ("fit data.csv --response y --calibrate --replicates 3", "at least 19"),
        ("fit stray.csv --response y", "'a' should hold numbers, but file row 5 holds 'oops'"),
        ("summary data.csv", "not a result"),
    ],
)
def test_bad_input_exits_with_status_2_and_one_line(run, arguments, message):
    mixed().assign(a=lambda d: d["a"].astype(object).mask(d.index == 3, "oops")).to_csv(
        "stray.csv", index=False
    )
    status, text, errors = run(*arguments.split())
    assert (status, text, errors.count("\n")) == (2, "", 1)
    assert message in errors


@pytest.mark.parametrize("name", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "a;=1"])
def test_names_in_csv_cannot_act_as_formulas(run, name):
    mixed().rename(columns={"a": name}).assign(note=[name] + ["text"] * 59).to_csv(
        "data.csv", index=False
    )
    outputs = [
        run(
            "fit",
            "data.csv",
            "--response",
            "y",
            "--predictors",
            "b",
            "--method",
            "eb",
            "--format",
            "csv",
            "--candidate",
            f" {name}",
            "b",
        )[1],
        run(
            "fit",
            "data.csv",
            "--response",
            "y",
            "--method",
            "eb",
            "--format",
            "csv",
            "--out",
            "r.nc",
        )[1],
        run("summary", "r.nc", "--coefficients", "--format", "csv")[1],
        run("predict", "r.nc", "data.csv")[1],
    ]
    for text in outputs:
        table = pd.read_csv(io.StringIO(text))
        cells = [
            cell for cell in [*table.columns, *table.to_numpy().ravel()] if isinstance(cell, str)
        ]
        assert any(name[-2:] in cell for cell in cells)
        assert not any(
            part.strip().startswith(tuple("=+-@")) for cell in cells for part in cell.split(";")
        )


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from dprob_mcmc.cli.main import _parser; _parser().format_help()", {"pymc", "numpy"}),
        (
            "from dprob_mcmc.cli.main import main; main(['demo', '--method', 'eb'])",
            {"pymc", "pytensor", "arviz"},
        ),
        (
            "import dprob_mcmc as dp; dp.fit('O3 ~ temp', dp.load_ozone(), method='eb')",
            {"pymc", "pytensor"},
        ),
    ],
)
def test_nothing_pays_for_pymc_needlessly(code, unwanted):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    ).stdout
    assert unwanted.isdisjoint(loaded.splitlines()[-1].split())


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize(
    "send", [lambda pid: os.killpg(pid, signal.SIGINT), lambda pid: os.kill(pid, signal.SIGTERM)]
)
def test_an_interrupt_leaves_no_worker_and_no_result(run, tmp_path, send):
    command = "fit data.csv --response y --draws 20000 --cores 2 --out r.nc".split()
    with_frequent_lines = (
        "import runpy; from dprob_mcmc.support import progress;"
        "progress._SECONDS_BETWEEN_LINES = 0.2; runpy.run_module('dprob_mcmc', run_name='__main__')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", with_frequent_lines, *command],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        next(
            line for line in process.stderr if line.startswith("Sampling: ") and " 0% " not in line
        )
        workers = psutil.Process(process.pid).children(recursive=True)
        send(process.pid)
        text, errors = process.communicate(timeout=60)
    assert len(workers) >= 2
    wait_for(lambda: all(map(has_ended, workers)), 5)
    assert (process.returncode, text, "Traceback" in errors) == (130, "", False)
    assert not (tmp_path / "r.nc").exists()


def test_every_keyword_of_fit_has_a_flag(run):
    flags = {"random_seed": "seed", "progressbar": "quiet", "candidates": "candidate"}
    keywords = inspect.signature(dp.fit).parameters.keys() - {"data"}
    listed = set(re.findall(r"--([\w-]+)", run("fit", "--help")[1]))
    assert {flags.get(name, name.replace("_", "-")) for name in keywords} <= listed


def test_every_classical_weight_is_a_choice(run):
    choices = re.search(r"--weights {(.*?)}", run("predict", "--help")[1])[1]
    assert set(choices.split(",")) == set(classical.METHODS)


def test_the_flags_for_the_test_the_trend_and_a_prior(run):
    status, *_ = run(
        *"fit data.csv --response y --method eb --mean linear --out r.nc --seed 4".split(),
        *"--candidate line a --prior-covariance line [[9,0],[0,4]]".split(),
        *"--calibrate --simulation gaussian --replicates 19 --cores 1".split(),
    )
    options = {"candidates": {"line": "a"}, "prior_covariance": {"line": np.diag([9, 4])}}
    idata = eb("y ~ .", mixed(), mean="linear", **options)
    expected = dp.calibrate(idata, None, 19, 4, simulation="gaussian", cores=1)
    assert status == 0
    np.testing.assert_allclose(dp.load("r.nc")["calibration"]["simulated"], expected.simulated)
    assert run("demo", "--simulation", "wild")[0] == 2
