"""The log beside a recording, and `-v`."""

import logging
import pickle

import pytest

from quietbore.util.log import forward_log, log_beside
from support.command import quietbore, write_brainvision

logger = logging.getLogger("quietbore.anything")


def fail(text):
    try:
        raise ValueError(text)
    except ValueError:
        logger.exception("It failed at %d%%", 50)


def test_the_file_is_made_by_the_first_record_and_replaces_none(tmp_path):
    with log_beside(tmp_path / "a.1.vhdr"):
        pass
    fail("outside")
    assert not list(tmp_path.iterdir())
    for text in "first", "second":
        with log_beside(tmp_path / "a.1.vhdr"):
            fail(text)
            fail(text)
    for name, text in ("a.1.log", "first"), ("a.1.2.log", "second"):
        log = (tmp_path / name).read_text()
        assert log.count("Traceback") == log.count(f"ValueError: {text}") == 2


def test_a_log_that_cannot_be_written_is_no_further_failure(tmp_path, capsys):
    with log_beside(tmp_path / "gone" / "a.vhdr"):
        fail("lost")
    assert not capsys.readouterr().err


def test_a_forwarded_record_keeps_its_traceback(tmp_path):
    sent = []
    with forward_log(lambda record: sent.append(pickle.dumps(record))):
        fail("far away")
    with log_beside(tmp_path / "a.vhdr"):
        logger.handle(pickle.loads(*sent))
    log = (tmp_path / "a.log").read_text()
    assert "ERROR quietbore.anything: It failed at 50%\nTraceback" in log
    assert log.count("ValueError: far away") == 1


@pytest.mark.parametrize(
    ("before", "after"), [([], []), (["-v"], []), ([], ["--verbose"]), (["-v"], ["-v"])]
)
def test_verbose_shows_the_traceback_of_a_fatal_error(tmp_path, capsys, before, after):
    assert quietbore(*before, "clean", tmp_path / "no.vhdr", "-o", tmp_path / "a.vhdr", *after) == 1
    printed = capsys.readouterr().err
    assert printed.count("The command failed\nTraceback") == bool(before or after)
    assert printed.splitlines()[-1].startswith("quietbore: ")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_batch_logs_the_recording_that_failed(tmp_path, capsys, jobs):
    good, bad, out = (
        write_brainvision(tmp_path / "a.vhdr"),
        tmp_path / "b_raw.fif",
        tmp_path / "out",
    )
    bad.write_text("not a FIF file, as MNE will find")
    assert quietbore("clean", good, bad, "-o", out, "--jobs", jobs, "-v") == 1
    assert [path.name for path in out.glob("*.log")] == ["b_raw.log"]
    for text in (out / "b_raw.log").read_text(), capsys.readouterr().err:
        assert "b_raw.fif was not cleaned" in text
        assert "in _attempt" in text
