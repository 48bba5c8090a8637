import sys

import pytest

from quietbore.cli import main


@pytest.fixture
def quietbore(monkeypatch, capfd):
    """Runs the command in this process, and gives its status and all that it printed."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["quietbore", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capfd.readouterr())

    return run
