"""Workers change nothing but the time, and progress bars appear only for people."""

import io
import sys
import threading
from functools import partial

import joblib
import pandas as pd
import pytest
from support import KEYS

import grouppanel as gp
from grouppanel import _parallel

SAMPLE = gp.simulate.linear(30, 20)
RESULTS = gp.GroupedOLS(SAMPLE.formula, SAMPLE.data, **KEYS).fit(3, n_starts=4)


def simulated_slope(seed):
    sample = gp.simulate.linear(12, seed=seed)
    return gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(2).params.iloc[0]


def parallel_work(n_jobs):
    errors = RESULTS.get_robustcov_results("bootstrap", {"reps": 30}, n_jobs=n_jobs).bse
    return errors.tolist(), RESULTS.selective_pvalues(n_jobs=n_jobs)["pvalue"].tolist()


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as local, distributed.Client(local) as client:
        yield client


def test_processes_give_identical_results():
    assert parallel_work(2) == parallel_work(1)


def test_the_multiprocessing_backend_gives_identical_results():
    offset = 3
    with joblib.parallel_config(backend="multiprocessing"):
        errors = RESULTS.get_robustcov_results("bootstrap", {"reps": 6}, n_jobs=2).bse
        sums = _parallel.run_tasks(
            lambda task: task + offset, range(40), n_jobs=2, progress=False, label=""
        )
    assert errors.equals(RESULTS.get_robustcov_results("bootstrap", {"reps": 6}).bse)
    assert sums == list(range(3, 43))


def test_a_dask_cluster_gives_identical_results(cluster):
    def simulation(n_jobs):
        return joblib.Parallel(n_jobs)(joblib.delayed(simulated_slope)(s) for s in range(4))

    distributed = pytest.importorskip("distributed")
    with joblib.parallel_config(backend="dask"), distributed.get_task_stream(cluster) as stream:
        remote = parallel_work(-1)
    assert stream.data, "the work did not reach the cluster"
    assert remote == parallel_work(1)
    with joblib.parallel_config(backend="dask"):
        remote = simulation(-1)
    assert remote == simulation(1)


def test_a_dask_dataframe(cluster):
    frames = pytest.importorskip("dask.dataframe")
    data = frames.from_pandas(SAMPLE.data.sample(frac=1, random_state=0), 3, sort=False).shuffle(
        "entity"
    )
    estimate = partial(gp.entity_estimates, SAMPLE.formula, **KEYS)
    table = data.map_partitions(estimate, meta=estimate(SAMPLE.data).iloc[:0]).compute()
    pd.testing.assert_frame_equal(table[["x1", "x2"]].sort_index(), RESULTS.entity_params)
    assert gp.metrics.accuracy(gp.group_estimates(table, n_groups=3).groups, RESULTS.groups) > 0.9


@pytest.mark.parametrize(
    ("terminal", "progress", "slow", "shown"),
    [
        (True, None, True, True),
        (True, None, False, False),
        (False, None, True, False),
        (False, True, False, True),
        (True, False, True, False),
    ],
)
def test_progress_bar(monkeypatch, terminal, progress, slow, shown):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_parallel, "_QUIET_SECONDS", 0 if slow else 1000)
    RESULTS.get_robustcov_results("bootstrap", {"reps": 2}, progress=progress)
    assert ("bootstrap" in stream.getvalue()) == shown
    RESULTS.model.fit(2, progress=progress)
    assert ("fitting: 00:" in stream.getvalue()) == shown


def test_the_clock_can_be_switched_off_through_tqdm(monkeypatch, capsys):
    import tqdm

    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, disable=True))
    (finished := threading.Event()).set()
    _parallel._tick(finished, 0)
    assert not capsys.readouterr().err
