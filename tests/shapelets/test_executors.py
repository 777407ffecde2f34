import os
import signal
import socket
import sys
import threading
from itertools import count, islice

import distributed
import numpy as np
import pytest

import sdstream
from sdstream.shapelets import executors
from sdstream.shapelets.classic import fitting as classic
from sdstream.shapelets.executors import open_executor, run_tasks
from sdstream.shapelets.model_file import to_bytes
from sdstream.simulation import machine_windows
from tests.cluster import local_cluster
from tests.daemons import Daemon, event_kinds, teach, wait_until


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as running:
        yield running


def tasks_finished(cluster):
    return sum(kind.state_counts["memory"] for kind in cluster.scheduler.task_prefixes.values())


@pytest.mark.parametrize("threads", [1, 3])
def test_results_come_in_order_from_endless_arguments(threads):
    with open_executor(threads) as executor:
        squares = run_tasks(executor, pow, ((number, 2) for number in count()))
        assert list(islice(squares, 200)) == [number**2 for number in range(200)]


@pytest.mark.parametrize("threads", [1, 3])
def test_a_tasks_error_reaches_the_caller_and_leaves_no_thread(threads):
    with pytest.raises(ZeroDivisionError), open_executor(threads) as executor:
        list(run_tasks(executor, divmod, [(1, 1), (1, 0)]))
    assert not [each for each in threading.enumerate() if each.name.startswith("sdstream_")]


@pytest.mark.parametrize(("threads", "scheduler"), [(0, None), (1.5, None), (1, ""), (1, 8786)])
def test_bad_arguments_are_refused(threads, scheduler):
    with pytest.raises(sdstream.InputError), open_executor(threads, scheduler):
        pass


@pytest.mark.parametrize(
    ("windows", "settings"),
    [
        (60, {"method": "classic"}),
        (classic.MAX_DISCOVERY_WINDOWS + 500, {"method": "classic", "paa_ratio": 0.125}),
        (60, {"size": 64}),
        (4000, {"size": 64}),
    ],
    ids=["classic grid", "classic archive", "multiscale", "multiscale archive"],
)
def test_a_cluster_gives_the_same_model_and_answers(cluster, windows, settings):
    X, y = machine_windows(windows, seed=0, length=48)
    address, before = cluster.scheduler_address, tasks_finished(cluster)
    local = sdstream.fit(X, y, seed=7, **settings)
    assert to_bytes(sdstream.fit(X, y, seed=7, scheduler=address, **settings)) == to_bytes(local)
    assert before < (after_fit := tasks_finished(cluster))
    for answer in local.predict_proba, local.transform:
        np.testing.assert_array_equal(answer(X, scheduler=address), answer(X))
    assert after_fit < tasks_finished(cluster)


def test_bad_input_found_on_a_worker_is_the_usual_error(cluster):
    X, y = machine_windows(40, seed=0)
    model = sdstream.fit(X, y, method="classic")
    X[31, 0, 5] = np.inf
    with pytest.raises(sdstream.InputError, match="window 31 holds infinity"):
        model.predict(X, scheduler=cluster.scheduler_address)


def test_a_lost_worker_costs_only_time(cluster, tmp_path):
    class DieOnce(distributed.WorkerPlugin):
        """The first worker to start its second task is killed with that task in hand."""

        def __init__(self, marker):
            self.marker, self.started = marker, 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2 and not self.marker.exists():
                self.marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)

    X, y = machine_windows(200, seed=0)
    with distributed.Client(cluster, set_as_default=False) as client:
        client.register_plugin(DieOnce(tmp_path / "died"))
    model = sdstream.fit(X, y, method="classic", scheduler=cluster.scheduler_address)
    assert (tmp_path / "died").exists()
    assert to_bytes(model) == to_bytes(sdstream.fit(X, y, method="classic"))


@pytest.mark.filterwarnings("ignore:Mismatched versions")
def test_a_cluster_with_another_release_is_refused(cluster, monkeypatch):
    installed = distributed.versions.get_package_info
    monkeypatch.setattr(
        distributed.versions,
        "get_package_info",
        lambda names: installed(names) | {"sdstream": "99.0"},
    )
    with pytest.raises(sdstream.SdstreamError, match=r"install sdstream 99\.0 on the Dask"):
        sdstream.fit(*machine_windows(20, seed=0), scheduler=cluster.scheduler_address)


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:  # bound but not listening, so it refuses connections
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(
            sdstream.SdstreamError, match=f"no Dask scheduler answered at {address}"
        ):
            sdstream.fit(*machine_windows(20, seed=0), scheduler=address)


def test_the_daemon_discovers_on_the_cluster(cluster, tmp_path):
    before = tasks_finished(cluster)
    with Daemon(tmp_path, scheduler=cluster.scheduler_address) as daemon:
        daemon.serve()
        teach(daemon.client(), 50)
    assert tasks_finished(cluster) > before


def test_in_the_daemon_an_unreachable_scheduler_is_an_event_and_the_old_model_serves(tmp_path):
    X, y = machine_windows(40, seed=0)
    sdstream.fit(X, y, size=32).save(tmp_path / "model.arrow")
    with socket.socket() as reserved, Daemon(tmp_path, model=tmp_path / "model.arrow") as daemon:
        reserved.bind(("127.0.0.1", 0))
        daemon.serve(scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
        client = daemon.client()
        teach(client, 50)
        client.retrain()
        wait_until(lambda: "discovery_failed" in event_kinds(client))
        assert any("no Dask scheduler answered" in event.reason for event in client.events())
        assert client.classify(X[0]).model == 1


def test_a_scheduler_without_workers_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(executors, "FIRST_WORKER_SECONDS", 0.1)
    with local_cluster(0) as empty, pytest.raises(sdstream.SdstreamError, match="no worker joined"):
        sdstream.fit(*machine_windows(20, seed=0), scheduler=empty.scheduler_address)


@pytest.mark.parametrize("task_in_hand", [True, False])
def test_a_scheduler_lost_during_a_job_is_a_clear_error(monkeypatch, task_in_hand):
    monkeypatch.setattr(executors, "_check_workers", lambda client, address: None)
    with (
        local_cluster(0) as doomed,
        pytest.raises(sdstream.SdstreamError, match=r"did not finish the job: \S"),
        open_executor(scheduler=doomed.scheduler_address) as executor,
    ):
        future = executor.submit(pow, 2, 3) if task_in_hand else None
        doomed.close()
        (future or executor.submit(pow, 2, 3)).result(timeout=60)


def test_a_scheduler_lost_between_stages_is_a_clear_error(monkeypatch):
    clients = []
    monkeypatch.setattr(executors, "_check_workers", lambda client, _: clients.append(client))
    with (
        local_cluster(0) as doomed,
        pytest.raises(sdstream.SdstreamError, match="its scheduler was lost"),
        open_executor(scheduler=doomed.scheduler_address) as executor,
    ):
        doomed.close()
        wait_until(lambda: clients[0].status == "closed")
        executor.submit(pow, 2, 3).result(timeout=60)


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sdstream.SdstreamError, match=r"pip install '\.\[dask\]'"):
        sdstream.fit(*machine_windows(20, seed=0), scheduler="")
