import signal
import subprocess
import sys

import pytest

from hdrvideo.interrupts import signals_held


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGHUP")
def test_workers_started_under_nohup_ignore_a_hangup_too():
    child = [sys.executable, "-c", "import signal; signal.raise_signal(signal.SIGHUP)"]
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with signals_held():
            assert subprocess.run(child).returncode == 0
    finally:
        signal.signal(signal.SIGHUP, before)
