"""Runs that are stopped, that meet each other, or that lose a worker."""

import contextlib
import os
import resource
import signal
import subprocess
import time

import pytest
from support import COMMAND, cli, contents

POPULATION = ("households.csv", "persons.csv", "fit.csv")
SLOW = ("--effort", "4", "--no-report")


@pytest.fixture(scope="module")
def project(town, tmp_path_factory):
    return town.write(tmp_path_factory.mktemp("project"))


@pytest.fixture(scope="module")
def expected(project):
    cli("run", project, "--out", project.parent / "whole", *SLOW)
    return contents(project.parent / "whole", *POPULATION)


@contextlib.contextmanager
def under_way(project, out, *flags, until=None):
    """A run that has finished its first batch, or of which `until` holds."""
    command = [*COMMAND, "run", str(project), "--out", str(out), *SLOW, *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            while not (until() if until else list(out.parent.glob(f".{out.name}*/batches*/*/0"))):
                assert run.poll() is None, run.stderr.read()
                time.sleep(0.01)
            yield run
        finally:
            run.kill()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_leaves_the_earlier_result_and_resumes_to_the_same_bytes(project, expected, tmp_path, how):
    out = tmp_path / "out"
    cli("run", project, "--out", out, "--zones", "z0")
    earlier = contents(out)
    with under_way(project, out, "--workers", "1") as run:
        run.send_signal(how)
        assert "Traceback" not in run.communicate()[1] and run.returncode != 0
    assert contents(out) == earlier
    assert "Resumed" in cli("run", project, "--out", out, *SLOW).stdout
    assert contents(out, *POPULATION) == expected
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_changed_inputs_start_afresh(town, tmp_path):
    project, out = town.write(tmp_path / "project"), tmp_path / "out"
    with under_way(project, out, "--workers", "1"):
        pass
    assert not out.exists()
    with project.with_name("homes.csv").open("a") as file:
        file.write("z0,shared,9,1\n")
    assert "Resumed" not in cli("run", project, "--out", out, *SLOW).stdout


@pytest.mark.parametrize("room", [20_000, 1_000_000], ids=["in a batch", "in the result"])
def test_a_disk_that_takes_no_more_leaves_nothing_that_looks_finished(project, expected, tmp_path, room):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    out = tmp_path / "out"
    assert "run again to resume" in cli("run", project, "--out", out, *SLOW, status=1, preexec_fn=limit).stderr
    assert not out.exists()
    cli("run", project, "--out", out, *SLOW)
    assert contents(out, *POPULATION) == expected


def test_two_runs_into_one_folder_do_not_mix(project, expected, tmp_path):
    out = tmp_path / "out"
    with under_way(project, out) as first:
        first.send_signal(signal.SIGSTOP)
        assert "another popsmith run" in cli("run", project, "--out", out, "--seed", 9, status=2).stderr
        first.send_signal(signal.SIGCONT)
        assert first.wait() == 0
    assert contents(out, *POPULATION) == expected


@pytest.fixture
def cluster(tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path / "dask", **options) as own:
        yield own


def test_a_cluster_gives_the_same_bytes_though_a_worker_is_killed(project, expected, cluster, tmp_path):
    victim = cluster.workers[0]
    work = cluster.scheduler.workers[victim.worker_address].processing

    def has_a_batch():
        return any("apply" in task.key for task in work.copy())

    with under_way(project, tmp_path / "out", "--scheduler", cluster.scheduler_address, until=has_a_batch) as run:
        os.kill(victim.pid, signal.SIGKILL)
        assert run.wait() == 0, run.stderr.read()
    assert contents(tmp_path / "out", *POPULATION) == expected


def test_a_cluster_gives_the_same_bytes_from_a_sample(project, cluster, tmp_path):
    cli("run", project, "--out", tmp_path / "here", "--method", "reweight")
    cli("run", project, "--out", tmp_path / "there", "--method", "reweight", "--scheduler", cluster.scheduler_address)
    assert contents(tmp_path / "there", *POPULATION) == contents(tmp_path / "here", *POPULATION)
