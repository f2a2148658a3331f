import signal

import pytest

from hdrvideo.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a line in an empty folder, and gives its exit status, output and messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run
