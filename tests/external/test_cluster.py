"""Against a real scheduler and worker processes, all on 127.0.0.1. They are slow to start, so the tests share them."""

import json
import os
import pickle
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import relcli
from relcli.analysis.examine import examine
from relcli.analysis.resources import equipped
from relcli.errors import SolverBroken
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.sampling import cluster as cluster_module
from tests.external.models import (
    BETA,
    calls,
    command_model,
    function_model,
    hanging_after,
    is_running,
    start,
    wait_until,
    waiting,
)
from tests.support import PROBLEMS, shipped

distributed = pytest.importorskip("distributed", reason="clusters need Dask, from the extra named cluster")

MC = ["mc", "p.yaml", "--allow-exec", "--n", "12", "--json"]


class LocalCluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.file = folder / "scheduler.json"

    def start(self, role, *arguments, **variables):
        command = [sys.executable, "-m", "dask", role, "--host", "127.0.0.1", "--scheduler-file", self.file]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *arguments]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        environment = {**os.environ, "TMPDIR": str(self.folder), **variables}
        self.processes.append(
            subprocess.Popen(command, cwd=self.folder, env=environment, start_new_session=True, **quiet)
        )

    def add_worker(self, **variables):
        self.start("worker", "--nthreads", "1", "--no-nanny", **variables)

    def keep(self, count):
        while len(self.processes) > count:
            self.kill_last()

    def with_workers(self, count):
        if not self.processes:
            self.file.unlink(missing_ok=True)
            self.start("scheduler", "--port", "0")
            wait_until(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
            self.address = json.loads(self.file.read_text())["address"]
        self.keep(1 + count)
        while len(self.processes) < 1 + count:
            self.add_worker()
        with distributed.Client(self.address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == count)
        return self

    def kill_last(self):
        process = self.processes.pop()
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture(scope="module")
def running_cluster(tmp_path_factory):
    cluster = LocalCluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.keep(0)


@pytest.fixture
def cluster(running_cluster):
    return running_cluster.with_workers(2)


@pytest.fixture
def small_cluster(running_cluster):
    return running_cluster.with_workers(1)


def test_a_python_models_files_are_sent_along(cluster):
    Path("parts").mkdir()
    Path("parts/__init__.py").write_text("from .factor import read")
    Path("parts/factor.py").write_text("def read(): return float(open('factor.txt').read())")
    Path("factor.txt").write_text("7.5")
    problem = relcli.load(
        function_model("import parts\ndef output(X1, X2): return parts.read() * X1 * X2", files=["factor.txt"])
    )
    for name in ("plant.py", "factor.txt", "parts/factor.py"):
        Path(name).unlink()
    assert relcli.run(problem, allow_exec=True, scheduler=cluster.address).beta == pytest.approx(BETA, abs=1e-4)
    assert not list(cluster.folder.glob("relcli-model-*/plant.py"))


def test_an_unreachable_scheduler_is_a_clear_error(cli):
    with socket.socket() as ours:  # bound, so that nothing else is there, but not listening
        ours.bind(("127.0.0.1", 0))
        status, _, err = cli("mc", PROBLEMS / "breakwater.yaml", "--scheduler", f"127.0.0.1:{ours.getsockname()[1]}")
    assert status == 2
    assert "no Dask scheduler answers" in err


def test_without_dask_the_message_names_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install distributed" in cli("mc", PROBLEMS / "breakwater.yaml", "--scheduler", "127.0.0.1:1").err


def test_a_scheduler_file_stands_for_its_address(cli, cluster):
    command_model()
    assert cli(*MC, "--scheduler", cluster.file).json == cli(*MC).json


@pytest.mark.parametrize("content, words", [(None, "cannot be read"), ("hunter2", "no address"), ("[]", "no address")])
def test_a_bad_scheduler_file(cli, monkeypatch, content, words):
    monkeypatch.setattr(cluster_module, "_SECONDS_TO_CONNECT", 0)
    if content:
        Path("dask.json").write_text(content)
    status, _, err = cli("mc", PROBLEMS / "breakwater.yaml", "--scheduler", "dask.json")
    assert (status, words in err, "hunter2" in err) == (2, True, False)


def test_ctrl_c_leaves_no_solver_and_no_queued_task_starts_one(cluster):
    hanging_after(0)
    with start([*MC, "--scheduler", cluster.address]) as process:
        wait_until(lambda: len(waiting()) == 2)
        process.send_signal(signal.SIGINT)
        process.communicate()
    try:
        with distributed.Client(cluster.address, set_as_default=False) as client:
            wait_until(lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values()), 20)
        assert (process.returncode, len(calls())) == (130, 2)
        assert not any(map(is_running, waiting()))
    finally:
        Path("hang").unlink()


def test_a_task_that_comes_after_its_run_builds_nothing():
    cluster_module._forget("over")
    with pytest.raises(SolverBroken):
        cluster_module._call("over", pickle.dumps((os.mkdir, ["built"])), "run", pickle.dumps(None))
    assert not Path("built").exists()


def test_a_command_model_survives_the_loss_of_a_worker(cli, cluster):
    hanging_after(4)
    with start([*MC, "--scheduler", cluster.address]) as process:
        wait_until(lambda: len(waiting()) == 2)
        cluster.kill_last()
        Path("hang").unlink()
        out, _ = process.communicate()
    assert json.loads(out) == cli(*MC, "--workers", 4).json


def test_a_long_formula_run_survives_the_loss_of_a_worker(cluster):
    def kill_once(done, total, note):
        if done > 10**6 and len(cluster.processes) == 3:
            cluster.kill_last()

    problem = shipped("slope")
    study = Study("mc", Options(n=4 * 10**6, seed=3, scheduler=cluster.address, progress=kill_once))
    with equipped(problem, study) as ready:
        result = examine(problem, ready)
    assert len(cluster.processes) == 2
    assert result == relcli.run(problem, "mc", n=4 * 10**6, seed=3)


def test_it_says_when_the_last_worker_has_gone_and_checks_the_next(small_cluster):
    Path("older/relcli").mkdir(parents=True)
    Path("older/relcli/__init__.py").write_text("__version__ = '0.0.1'")
    hanging_after(0)
    with start([*MC, "--scheduler", small_cluster.address]) as process:
        wait_until(waiting)
        small_cluster.keep(1)
        Path("hang").unlink()
        assert "Waiting for a worker" in process.stderr.readline()
        small_cluster.add_worker(PYTHONPATH=str(Path("older").absolute()))
        _, err = process.communicate()
    small_cluster.keep(1)
    assert process.returncode == 2
    assert re.search(r"the worker tcp://127.0.0.1:\d+ needs relcli .*, and has 0.0.1", " ".join(err.split()))


def test_a_task_that_keeps_losing_workers_stops_the_run(cli, small_cluster):
    command_model("os.kill(os.getppid(), 9)")
    with distributed.Client(small_cluster.address, set_as_default=False) as client:
        client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
    outcome = cli("run", "p.yaml", "--allow-exec", "--json", "--scheduler", small_cluster.address)
    small_cluster.keep(1)
    assert (outcome.status, outcome.json["pf"]) == (3, None)
    assert "lost 1 worker with it" in outcome.err


def test_a_lost_scheduler_is_one_message_and_the_journal_goes_on(cli, small_cluster):
    hanging_after(5)
    try:
        with start([*MC, "--journal", "runs.db", "--scheduler", small_cluster.address]) as process:
            wait_until(waiting)
            small_cluster.processes[0].kill()
            _, err = process.communicate()
    finally:
        Path("hang").unlink()
        small_cluster.keep(0)
    assert process.returncode == 3
    (message,) = (line for line in err.splitlines() if not line.startswith("Waiting for a worker"))
    assert message.startswith(f"no answer: The scheduler at {small_cluster.address} was lost.")
    assert cli(*MC, "--journal", "runs.db").json["samples"] == 12
    assert len(calls()) < 12 + 5
