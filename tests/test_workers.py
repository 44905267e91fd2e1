import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
import warnings
from contextlib import nullcontext

import joblib
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ipmvole import progress
from ipmvole.errors import InputError, IpmvoleError, IpmvoleWarning
from ipmvole.perturbation import ltre
from ipmvole.workers import aside, cluster, map_tasks, own_process, started, usual_jobs
from tests.ipm import models


@pytest.fixture
def model():
    return models.uncertain_voles(mesh=models.MESH)


@pytest.fixture(params=[nullcontext, own_process], ids=["library", "command"])
def either_kind(request):
    """Workers that are started afresh, and on Linux those that a command forks."""
    with request.param():
        yield


def assert_identical(first, second):
    for name in ("table", "phases", "differences"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_keep_their_order_and_progress_is_announced(jobs, either_kind):
    events = []
    with progress.listening(lambda *event: events.append(event)):
        assert map_tasks(abs, range(0, -45, -1), jobs=jobs, label="sums") == list(range(45))
    assert (events[0], events[-1]) == (("sums", 0, 45), ("sums", 45, 45))
    assert map_tasks(abs, [], jobs=jobs, label="none") == []


def test_any_number_of_workers_gives_the_same_numbers(model, either_kind):
    serial = ltre(model)
    assert serial.table["low"].notna().all()
    assert_identical(ltre(model, jobs=2), serial)
    assert_identical(ltre(model, jobs=-1), serial)


def test_tasks_run_elsewhere_with_one_blas_thread(either_kind):
    def where(_):
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        return os.getpid(), {pool["num_threads"] for pool in pools}

    for process, threads in map_tasks(where, range(4), jobs=2, label="where"):
        assert process != os.getpid() and threads <= {1}


def test_the_limit_on_threads_is_lifted_afterwards():
    map_tasks(abs, [1], label="load every BLAS")
    with threadpool_limits(2):
        before = blas_threads()
        assert map_tasks(lambda _: blas_threads(), [1], label="here")[0] <= {1}
        assert blas_threads() == before


def test_an_error_in_a_worker_keeps_its_type(either_kind):
    def fail(item):
        raise InputError("no good")

    with pytest.raises(InputError, match="no good"):
        map_tasks(fail, range(4), jobs=2, label="failing")


def test_workers_get_on_while_the_caller_is_busy_and_stop_when_it_fails(tmp_path, either_kind):
    def touch_then_hang(name):
        (tmp_path / name).touch()
        time.sleep(600)

    with pytest.raises(KeyboardInterrupt), started(touch_then_hang, "abc", jobs=2, label="slow"):
        for _ in range(6000):
            if len(list(tmp_path.iterdir())) == 2:
                raise KeyboardInterrupt
            time.sleep(0.01)
    assert map_tasks(abs, [-1, -2], jobs=2, label="afresh") == [1, 2]
    assert not (tmp_path / "c").exists()


KILLED_RUN = """
import contextlib, os, time
from ipmvole import workers

def report_and_hang(_):
    os.write(1, b"%d\\n" % os.getpid())  # In one piece, or the workers' lines could mix.
    time.sleep(60)

with {kind}():
    workers.map_tasks(report_and_hang, range(2), jobs=2, label="hanging")
"""


@pytest.mark.parametrize("kind", ["contextlib.nullcontext", "workers.own_process"])
def test_workers_do_not_outlive_a_killed_run(kind):
    command = [sys.executable, "-c", KILLED_RUN.format(kind=kind)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        assert len({int(run.stdout.readline()) for _ in range(2)} - {run.pid}) == 2
        run.kill()
        # The workers share the run's output, which therefore ends only when they all have.
        run.communicate(timeout=30)


def test_forking_workers_leaves_ctrl_c_working():
    with pytest.raises(KeyboardInterrupt), own_process():
        assert map_tasks(abs, [-1, -2], jobs=2, label="ready") == [1, 2]
        signal.raise_signal(signal.SIGINT)


def test_a_command_whose_worker_dies_says_what_to_do():
    with pytest.raises(IpmvoleError, match="--jobs 1"), own_process():
        map_tasks(os._exit, [1, 1], jobs=2, label="dying")


@pytest.mark.parametrize(("cores", "jobs"), [(1, 1), (2, 2), (64, 4)])
def test_the_usual_workers_are_one_a_core_up_to_four(cores, jobs, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: cores)
    assert usual_jobs() == jobs


@pytest.mark.parametrize("jobs", [0, -2, 1.5, True, "2"])
def test_a_bad_number_of_workers_is_refused(jobs):
    with pytest.raises(InputError, match="number of workers"):
        map_tasks(abs, [1], jobs=jobs, label="any")


def local_cluster(workers):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=2,
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def test_a_dask_cluster_gives_the_serial_numbers(model):
    def on_dask(_):
        from distributed import get_worker

        return get_worker().address

    with local_cluster(1) as local, cluster(local.scheduler_address):
        addresses = map_tasks(on_dask, range(4), label="where")
        remote = ltre(model)
        with started(lambda _: os.getpid(), "ab", jobs=2, label="here", local=True) as processes:
            assert set(processes) == {os.getpid()}
    assert all(address.startswith("tcp://127.0.0.1:") for address in addresses)
    assert_identical(remote, ltre(model))


def test_a_cluster_without_workers_is_refused():
    with local_cluster(0) as local, pytest.raises(InputError, match="no workers"):
        cluster(local.scheduler_address).__enter__()


def test_an_address_without_a_scheduler_is_refused():
    pytest.importorskip("distributed")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            cluster(f"tcp://127.0.0.1:{deaf.getsockname()[1]}", timeout=0.3).__enter__()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="dask extra"):
        cluster("unused").__enter__()


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_task_set_aside_gives_its_result_or_its_error(jobs, either_kind):
    with aside(lambda: 6 * 7, jobs) as result:
        assert result() == 42
    with pytest.raises(ZeroDivisionError), aside(lambda: 1 / 0, jobs) as result:
        result()


def test_a_task_set_aside_warns_its_caller_and_leaves_no_worker(either_kind):
    def doubtful():
        warnings.warn("look again", IpmvoleWarning, stacklevel=1)
        return 1

    others = set(multiprocessing.active_children())
    with aside(doubtful, 2) as result:
        with pytest.warns(IpmvoleWarning, match="look again"):
            assert result() == 1
        assert set(multiprocessing.active_children()) <= others


def test_joblibs_multiprocessing_back_end():
    with joblib.parallel_config(backend="multiprocessing"):
        assert map_tasks(lambda x: 2 * x, range(4), jobs=2, label="Doubling") == [0, 2, 4, 6]
