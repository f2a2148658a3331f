"""A real scheduler and real worker processes, all on loopback."""

import importlib.util
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from hdrvideo.jobs.long import cluster
from tests.conftest import unavailable
from tests.jobs.footage import EXACT, KNOWN, assert_same_video, bracketed, hdrvideo, wait_until
from tests.media.clips import names_in, sound_of

WORKER = """
import asyncio, os, signal, sys
from distributed import Worker
from hdrvideo.media.sink import Sink

def write(sink, frame, write=Sink.write):
    if sys.argv[2] == "doomed" and sink.count == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    write(sink, frame)

async def work():
    async with Worker(sys.argv[1], host="127.0.0.1", nthreads=1, dashboard_address="127.0.0.1:0") as worker:
        await worker.finished()

Sink.write = write
asyncio.run(work())
"""
FLAGS = [*KNOWN, *EXACT, "--adaptation", "0.1"]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    if not importlib.util.find_spec("distributed"):
        unavailable("Dask is not installed")
    monkeypatch.chdir(tmp_path)


def test_a_killed_worker_costs_nothing(tmp_path, capsys):
    from distributed import Client, LocalCluster

    clip = bracketed(tmp_path / "in.mp4", 75, sounds=["aac"], beep_at=1, cuts=[40], dropped=[27]).name
    assert hdrvideo("convert", clip, *FLAGS, "-o", "whole.mkv") == 0
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with ExitStack() as stack:
        local = {
            "host": "127.0.0.1",
            "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        }
        address = stack.enter_context(LocalCluster(n_workers=0, **local)).scheduler_address
        workers = []
        for fate in ("doomed", "spared"):
            command = [sys.executable, "-c", WORKER, address, fate]
            workers.append(stack.enter_context(subprocess.Popen(command, cwd=elsewhere)))
            stack.callback(workers[-1].kill)
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        assert (
            hdrvideo("convert", clip, *FLAGS, "--segment", "0.5", "--scheduler", address, "-o", "out.mkv")
            == 0
        )
        assert [worker.poll() for worker in workers] == [-signal.SIGKILL, None]
    assert_same_video("out.mkv", "whole.mkv")
    assert sound_of("out.mkv") == sound_of("whole.mkv")
    assert names_in(tmp_path) == ["elsewhere", "in.mp4", "out.mkv", "whole.mkv"]


def test_a_local_cluster_listens_on_loopback_alone_and_reports_back(tmp_path, monkeypatch, capsys):
    import psutil

    render, listening, children = cluster.Cluster.render, [], []

    def watched(*arguments):
        children.extend(p for p in psutil.Process().children() if "spawn_main" in " ".join(p.cmdline()))
        for process in (psutil.Process(), *children):
            listening.append({c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"})
        render(*arguments)

    monkeypatch.setattr(cluster.Cluster, "render", watched)
    clip = bracketed(tmp_path / "in.mkv", 75)
    clip.write_bytes(clip.read_bytes()[: clip.stat().st_size * 3 // 4])
    assert hdrvideo("convert", clip, *FLAGS, "--workers", "2", "-o", "out.mkv") == 0
    messages = capsys.readouterr().err
    assert messages.count("Back end") == messages.count("is cut short at") == 1
    assert listening == [{"127.0.0.1"}] * 3  # this process has the scheduler
    assert len(children) == 2
    assert not any(child.is_running() for child in children)
    assert hdrvideo("convert", clip, *FLAGS, "-o", "whole.mkv") == 0
    assert_same_video("out.mkv", "whole.mkv")


def test_a_job_with_no_worker_left_says_so(tmp_path, monkeypatch, capsys):
    def deserted(self, *arguments, render=cluster.Cluster.render):
        self._client.cluster.scale(0)
        wait_until(lambda: not self._client.nthreads())
        render(self, *arguments)

    monkeypatch.setattr(cluster.Cluster, "render", deserted)
    monkeypatch.setattr(cluster, "_POLL_S", 0.1)
    monkeypatch.setattr(cluster, "_RESTART_S", 0.3)
    assert (
        hdrvideo("convert", bracketed(tmp_path / "in.mp4", 10), *FLAGS, "--workers", "1", "-o", "a.mkv") == 1
    )
    messages = capsys.readouterr().err
    assert messages.count("No worker is left") == messages.count("Error: every worker has died") == 1
    assert names_in(tmp_path) == ["in.mp4"]


def test_a_scheduler_that_is_not_there_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # and never listens
        for address in (f"tcp://127.0.0.1:{ours.getsockname()[1]}", "nonsense://", ""):
            assert hdrvideo("convert", "in.mp4", "--scheduler", address, "-o", "out.mp4") == 1
            assert "--scheduler " in capsys.readouterr().err
    assert names_in(tmp_path) == []


def test_without_dask_the_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert hdrvideo("convert", "in.mp4", "--workers", "2", "-o", "out.mp4") == 1
    assert "dask[distributed]" in capsys.readouterr().err
