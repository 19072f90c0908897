"""The same numbers on one core, two cores and a Dask cluster, and after a kill."""

import json
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import joblib
import numba
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import QUIET, ROOT, script, wait_for
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.support.compiled import compiled

STUDY = ["studies/four_cases.py", "--cases", "2", "--replications", "6"]
output = partial(script, *STUDY)


@pytest.fixture
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as local, Client(local) as client:
        yield client


def test_a_study_is_the_same_however_it_is_run(tmp_path, cluster):
    def records(name):
        return {path.name: path.read_text() for path in (tmp_path / name).glob("*.jsonl")}

    expected = output("--cores", "1", "--checkpoints", tmp_path / "one")
    assert output("--cores", "2", "--checkpoints", tmp_path / "two") == expected
    assert (
        output("--scheduler", cluster.scheduler.address, "--checkpoints", tmp_path / "dask")
        == expected
    )
    assert any(cluster.run(lambda: "dprob_mcmc.analysis.fitting" in sys.modules).values())

    with subprocess.Popen(
        [sys.executable, *STUDY, "--cores", "1", "--checkpoints", tmp_path / "killed"],
        cwd=ROOT,
    ) as process:
        wait_for(lambda: any(text.count("\n") > 2 for text in records("killed").values()))
        process.kill()
    assert records("killed") != records("one")
    assert output("--checkpoints", tmp_path / "killed") == expected
    assert records("one") == records("two") == records("dask") == records("killed")


def test_a_checkpoint_saves_finished_work_and_survives_a_torn_line(tmp_path):
    calls, path = [], tmp_path / "study.jsonl"

    def draw(rng, size=1):
        calls.append(1)
        return {"x": rng.normal(size=size)}

    run = partial(dp.replicate, random_seed=1, cores=1, checkpoint=path)
    run(draw, 4)
    path.write_text(path.read_text()[:-5])
    resumed = run(draw, 6)
    assert len(calls) == 4 + 3
    assert resumed == dp.replicate(draw, 6, random_seed=1, cores=1)
    before = path.read_text()
    for other in (partial(run, partial(draw, size=2)), partial(run, draw, random_seed=2)):
        with pytest.raises(dp.InputError, match="not a checkpoint of this study"):
            other(6)
    assert path.read_text() == before


SOURCES = {
    "closure": "def make(size):\n return lambda rng: {'value': size}\nstudy = make(%d)",
    "code": "def study(rng):\n return {'value': %d}",
    "default": "def study(rng, size=%d):\n return {'value': size}",
    "global": "SIZE = [%d]\ndef study(rng):\n return {'value': SIZE[0]}",
    "helper": "def size():\n return %d\ndef study(rng):\n return {'value': size()}",
    "argument": "import functools\ndef run(rng, size):\n return {'value': size()}\n"
    "study = functools.partial(run, size=lambda: %d)",
    "class": "class Setup:\n size = %d\ndef study(rng):\n return {'value': Setup.size}",
    "table": "SIZES = {'a': (0, lambda: %d)}\nstudy = lambda rng: {'value': SIZES['a'][1]()}",
    "method": "class A:\n def run(self, rng):\n  return {'value': self.size}\n"
    "a = A()\na.size = %d\nstudy = a.run",
    "object": "class A:\n def __call__(self, rng):\n  return {'value': self.size}\n"
    "study = A()\nstudy.size = %d",
}


@pytest.mark.parametrize("kind", SOURCES)
def test_a_checkpoint_belongs_to_one_study(tmp_path, kind):
    """As when a notebook's cell is run again, with or without an edit."""

    def run(source, count):
        exec(source, cell := {"__name__": "cell"})
        return dp.replicate(cell["study"], count, random_seed=1, cores=1, checkpoint=tmp_path / "s")

    run(SOURCES[kind] % 1, 2)
    assert run("size = 'of no concern'  # a comment\n" + SOURCES[kind] % 1, 3) == [{"value": 1}] * 3
    with pytest.raises(dp.InputError, match="not a checkpoint of this study"):
        run(SOURCES[kind] % 2, 3)


@pytest.mark.parametrize("noise", [stats.logistic, stats.poisson(3)])
def test_a_study_that_uses_a_distribution_of_scipys_resumes(tmp_path, noise):
    def study(rng):
        return {"value": float(noise.rvs(random_state=rng))}

    options = {"random_seed": 0, "checkpoint": tmp_path / "c.jsonl", **QUIET}
    first = dp.replicate(study, 2, **options)
    noise.rvs()  # a new process finds the global generator in another state
    assert dp.replicate(study, 3, **options)[:2] == first


def test_a_checkpoint_that_has_only_a_name_resumes(tmp_path):
    path, study = tmp_path / "study.jsonl", lambda rng: {"value": 2}
    path.write_text(json.dumps({"study": study.__qualname__, "seed": 1}) + '\n{"value": 1}\n')
    with pytest.warns(dp.DProbWarning, match="records only the name"):
        records = dp.replicate(study, 2, random_seed=1, cores=1, checkpoint=path)
    assert records == [{"value": 1}, {"value": 2}]


def test_loops_compile_where_nothing_can_be_cached():
    exec("def double(x):\n return 2 * x", cell := {})  # it has no file for numba to cache beside
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(cell["double"])
    assert compiled()(cell["double"])(21) == 42


def test_a_fit_on_a_cluster_survives_the_loss_of_a_worker(curve, cluster):
    options = {"draws": 300, "random_seed": 5, "progressbar": False}
    killed = []

    def kill_a_busy_worker():
        pids = cluster.run(lambda: psutil.Process().pid)
        wait_for(lambda: any(cluster.processing().values()))
        killed.append(
            pids[next(address for address, tasks in cluster.processing().items() if tasks)]
        )
        psutil.Process(killed[0]).kill()

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    with joblib.parallel_config(backend="dask"):
        remote = dp.fit("y ~ a", curve, **options)
    killer.join()
    assert killed
    local = dp.fit("y ~ a", curve, cores=1, **options)
    xr.testing.assert_identical(remote["dprob"]["log_dprob"], local["dprob"]["log_dprob"])


@pytest.mark.parametrize(("limit", "cores", "workers"), [(1, None, 1), (3, None, 3), (1, 2, 2)])
def test_joblibs_limit_on_workers_holds_unless_cores_is_given(limit, cores, workers):
    together = threading.Barrier(workers)

    def one(rng):
        together.wait(60)
        time.sleep(0.01)
        return {"thread": threading.get_ident()}

    with joblib.parallel_config(backend="threading", n_jobs=limit):
        records = dp.replicate(one, 12, random_seed=0, cores=cores, progressbar=False)
    assert len({record["thread"] for record in records}) == workers


def test_local_workers_follow_the_caller_to_another_folder(tmp_path, monkeypatch):
    """Workers are reused, and the folder that they started in may have other files, or be gone."""
    for name in ("first", "second"):
        (folder := tmp_path / name).mkdir()
        (folder / "data.txt").write_text(name)
        monkeypatch.chdir(folder)
        records = dp.replicate(
            lambda rng: {"text": Path("data.txt").read_text()}, 4, random_seed=1, cores=2
        )
        assert records == [{"text": name}] * 4
