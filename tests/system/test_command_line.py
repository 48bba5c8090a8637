"""The command line itself: what it refuses, and its exit statuses."""

import pytest

import quietbore
from quietbore.cli import app
from support import command


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("", "Commands:"),
        ("clen", "clen"),
        ("clean -o b.vhdr", "IN..."),
        ("clean a.vhdr", "--output"),
        ("clean a.vhdr -o b --jobs 0", "--jobs"),
        ("clean a.vhdr -o b --engine MODEL", "--engine"),
        ("clean a.vhdr -o b --report b.txt", "must end in .html"),
        ("demo --seconds 11", "--seconds"),
        ("demo --seconds nan", "--seconds"),
        ("simulate --seconds nan", "--seconds"),
        ("simulate --speed inf", "--speed"),
        ("simulate --channels 257", "--channels"),
        ("record -o a.vhdr", "give one of"),
    ],
)
def test_a_wrong_line(line, named, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert command.quietbore(*line.split()) == 2
    assert named in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", app.commands)
def test_help(name, capsys):
    assert command.quietbore(name, "-h") == 0
    assert "-v, --verbose" in capsys.readouterr().out


def test_version(capsys):
    assert command.quietbore("--version") == 0
    assert capsys.readouterr().out == f"quietbore {quietbore.__version__}\n"
