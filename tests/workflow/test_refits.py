"""Refits give the same results wherever they run, and survive failures."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support.stocks import simulate

import pilchard
from pilchard.config.model_file import Sampling
from pilchard.models.alterations import through
from pilchard.runs.code_digest import code_digest
from pilchard.workflow.pool import WORKER_OPTIONS, open_pool
from pilchard.workflow.refits import NOT_FITTING, Refit, run_refits

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def refits(tmp_path_factory):
    base = pilchard.load(simulate(years=10, ages=3).write(tmp_path_factory.mktemp("inputs")))
    return {
        str(year): Refit(through(base, year), Sampling(draws=20, tune=20), year)
        for year in range(2005, 2009)
    }


@pytest.fixture(scope="module")
def local(refits):
    with open_pool(None, 1) as pool:
        return run_refits(refits, pool, None)


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_matches_a_local_run(refits, local):
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        start += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen([*start, "--name", f"w{number}"]) for number in range(2)]
        lost = []

        def losing_a_worker(function, tasks):
            for result in pool(function, tasks):
                if not lost:
                    names = {
                        address: worker["name"]
                        for address, worker in client.scheduler_info()["workers"].items()
                    }
                    lost.append(
                        next(
                            names[address] for address, busy in client.processing().items() if busy
                        )
                    )
                    workers[int(lost[0][1])].kill()
                yield result

        try:
            client.wait_for_workers(2, timeout=120)
            with open_pool(cluster.scheduler_address, None) as pool:
                remote = run_refits(dict(reversed(refits.items())), losing_a_worker, None)
            assert len(client.nthreads()) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    for name, fit in local.items():
        assert "ssb" in fit
        xr.testing.assert_identical(remote[name], fit)


def test_finished_refits_survive_an_interruption_and_damaged_ones_are_redone(
    refits, local, tmp_path
):
    asked = []

    def interrupted(function, tasks):
        yield from ((name, local[name]) for name in list(tasks)[:3])
        raise KeyboardInterrupt

    def counting(function, tasks):
        asked.extend(tasks)
        return ((name, local[name]) for name in tasks)

    with pytest.raises(KeyboardInterrupt):
        run_refits(refits, interrupted, tmp_path)
    (tmp_path / f"{refits['2006'].digest()[:24]}.nc").write_bytes(b"damaged")
    resumed = run_refits(refits, counting, tmp_path)
    assert asked == ["2006", "2008"]
    xr.testing.assert_identical(resumed["2005"], local["2005"])


def test_any_change_makes_a_new_refit(refits):
    refit = refits["2008"]
    data = refit.assessment.data.copy(deep=True)
    data["index"].values[0, 3] *= 1 + 1e-12
    changes = {
        "seed": 0,
        "sampling": None,
        "code": "other",
        "assessment": replace(refit.assessment, data=data),
    }
    digests = {replace(refit, **{key: value}).digest() for key, value in changes.items()}
    assert len(digests | {refit.digest()}) == 5


def test_one_failure_does_not_stop_the_rest(refits, tmp_path):
    tasks = {
        "stale": replace(refits["2005"], code="other"),
        "good": replace(refits["2005"], sampling=None),
    }
    with open_pool(None, 1) as pool:
        (_, died), (_, after) = pool(
            lambda status: status and os._exit(status), {"dies": 1, "lives": 0}
        )
        fits = run_refits(tasks, pool, tmp_path)
    assert ("died" in str(died), after) == (True, 0)
    assert "different version" in fits["stale"].attrs["problems"]
    assert fits["good"].attrs["converged"]
    assert len(list(tmp_path.iterdir())) == 1


def test_a_change_to_code_at_any_depth_makes_a_new_refit(tmp_path):
    files = ["workflow/refits.py", "inference/deep/er/new.py", "reports/page.py"]
    for file in files:
        (tmp_path / file).parent.mkdir(parents=True)
        (tmp_path / file).write_text("x = 1")
    digests = [code_digest.__wrapped__(tmp_path, NOT_FITTING)]
    for file in files:
        (tmp_path / file).write_text("x = 2")
        digests.append(code_digest.__wrapped__(tmp_path, NOT_FITTING))
    assert digests[0] != digests[1] != digests[2] == digests[3]


def test_the_manuals_command_starts_a_worker_with_one_thread_for_each_core():
    manual = (Path(__file__).parents[2] / "docs/review.md").read_text("utf-8")
    assert re.search(r"^dask worker \S+ (.*)$", manual, re.MULTILINE)[1] == WORKER_OPTIONS
    # On six cores, "auto" would start three workers of two threads.
    code = "import dask.system; dask.system.CPU_COUNT = 6; import distributed.cli.dask_worker as w; w.main()"
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        start = [sys.executable, "-c", code, cluster.scheduler_address, *WORKER_OPTIONS.split()]
        with subprocess.Popen([*start, "--host", "127.0.0.1", "--no-dashboard"]) as workers:
            try:
                client.wait_for_workers(6, timeout=120)
                assert list(client.nthreads().values()) == [1] * 6
            finally:
                workers.terminate()


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_that_cannot_be_used_are_warned_of_once(threads, caplog):
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with (
        LocalCluster(n_workers=1, threads_per_worker=threads, **local) as cluster,
        open_pool(cluster.scheduler_address, None) as pool,
    ):
        assert dict(pool(abs, {"a": -1, "b": -2})) == {"a": 1, "b": 2}
    assert caplog.text.count(WORKER_OPTIONS) == (threads > 1)
