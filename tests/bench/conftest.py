import sys

import pytest

from bench.cli import main
from bench.measuring import timing


@pytest.fixture(autouse=True)
def short_timings(monkeypatch):
    monkeypatch.setattr(timing, "PASS_SECONDS", 0.001)
    monkeypatch.setattr(timing, "REPEAT_SECONDS", 0.0)


@pytest.fixture
def rombench(capsys, tmp_path, monkeypatch):
    """Run the command in a scratch folder, and give its exit status, output and messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)  # which the command replaces

    def rombench(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return rombench
