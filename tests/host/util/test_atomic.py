"""Replacing files where, as on Windows, one that is open can be neither moved nor replaced."""

import errno
import itertools
import os
from pathlib import Path

import pytest

from quietbore.util import atomic
from quietbore.util.atomic import remove_together, staged, write_atomic
from quietbore.util.errors import QuietboreError
from support.viewer import hold_open

NAMES = ("a.vhdr", "a.vmrk", "a.eeg", "a.json")
OLD, NEW = ({name: f"{age} {name}" for name in NAMES} for age in ("old", "new"))


@pytest.fixture
def paths(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "RETRY_SECONDS", ())
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    return [tmp_path / name for name in NAMES]


def content(folder):
    return {p.name: content(p) if p.is_dir() else p.read_text() for p in folder.iterdir()}


def replace_all(paths):
    with staged(paths, overwrite=True) as scratch:
        for name, text in NEW.items():
            scratch.with_name(name).write_text(text)


def fail_moves(monkeypatch, numbers, error, *, after=False):
    calls, replace = itertools.count(), Path.replace

    def failing(source, target):
        fails = next(calls) in numbers
        if after or not fails:
            replace(source, target)
        if fails:
            raise error

    monkeypatch.setattr(Path, "replace", failing)


def test_all_are_replaced_and_nothing_is_left_over(paths, tmp_path):
    replace_all(paths)
    assert content(tmp_path) == NEW


@pytest.mark.parametrize("name", NAMES)
def test_a_file_that_is_open_loses_neither_old_nor_new(paths, tmp_path, monkeypatch, name):
    hold_open(monkeypatch, tmp_path / name)
    for kept in "a.vhdr.new", "a.vhdr.new2":
        with pytest.raises(QuietboreError, match=f"replace {name}.*Nothing was replaced.*{kept};"):
            replace_all(paths)
    with pytest.raises(QuietboreError, match=f"replace {name}.*Nothing was replaced"):
        remove_together(paths)
    assert content(tmp_path) == OLD | {"a.vhdr.new": NEW, "a.vhdr.new2": NEW}


def test_a_single_file_that_is_open(paths, tmp_path, monkeypatch):
    hold_open(monkeypatch, paths[3])
    with pytest.raises(QuietboreError, match="close any program"):
        write_atomic(paths[3], "new", overwrite=True)
    assert content(tmp_path) == OLD | {"a.json.new": {"a.json": "new"}}


@pytest.mark.parametrize("move", range(8))
def test_any_move_may_fail(paths, tmp_path, monkeypatch, move):
    fail_moves(monkeypatch, [move], OSError(errno.EIO, "broken"))
    with pytest.raises(QuietboreError, match="broken"):
        replace_all(paths)
    assert content(tmp_path) == OLD | {"a.vhdr.new": NEW}


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("move", range(8))
def test_ctrl_c_at_any_move_leaves_the_old_files(paths, tmp_path, monkeypatch, move, after):
    fail_moves(monkeypatch, [move], KeyboardInterrupt, after=after)
    with pytest.raises(KeyboardInterrupt):
        replace_all(paths)
    assert {path.name: path.read_text() for path in paths} == OLD


@pytest.mark.parametrize("move", range(1, 8))
def test_when_moving_back_fails_too_no_header_is_left_on_mixed_data(
    paths, tmp_path, monkeypatch, move
):
    fail_moves(monkeypatch, range(move, 99), OSError(errno.EIO, "broken"))
    with pytest.raises(QuietboreError, match="Old files are in"):
        replace_all(paths)
    texts = [path.read_text() for path in tmp_path.rglob("*") if path.is_file()]
    assert sorted(texts) == sorted([*OLD.values(), *NEW.values()])
    assert not paths[0].exists()


def test_a_file_that_is_open_for_a_moment_is_waited_for(paths, tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "RETRY_SECONDS", (0, 0))
    fail_moves(monkeypatch, [2, 3], PermissionError(errno.EACCES, "in use"))
    replace_all(paths)
    assert content(tmp_path) == NEW


def test_removing_takes_those_that_exist(paths, tmp_path):
    remove_together([*paths[1:], tmp_path / "absent"])
    assert list(content(tmp_path)) == ["a.vhdr"]


def test_the_scratch_folder_has_the_permissions_of_any_other(tmp_path):
    """On Windows a file keeps those of the folder in which it was made."""
    before = os.umask(0o022)
    try:
        (tmp_path / "plain").mkdir()
        with staged([tmp_path / "a"], overwrite=False) as scratch:
            scratch.touch()
            assert scratch.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode
    finally:
        os.umask(before)
