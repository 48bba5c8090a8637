"""The page and the table that a batch with --report leaves in its folder."""

import csv
import json

import pytest

from quietbore.offline import study, task
from support.command import quietbore, waves, write_brainvision


@pytest.fixture(autouse=True)
def quick_reports(monkeypatch):
    """Each recording's own report has its own tests."""
    monkeypatch.setattr(task, "_report", lambda title, *_: title)


@pytest.fixture
def root(tmp_path):
    for n in 1, 2, 3:
        write_brainvision(source(tmp_path, n), waves(seed=n))
    (tmp_path / "in/dataset_description.json").write_text("{}")
    return tmp_path


def source(root, n):
    return root / f"in/sub-{n}/eeg/sub-{n}_task-a_eeg.vhdr"


def clean(root, *more, report="qc.html"):
    return quietbore("clean", root / "in", "-o", root / "out", *more, "--report", report)


def rows(root, name="qc.tsv"):
    with (root / "out" / name).open(encoding="utf-8", newline="") as file:
        return {row["recording"][:5]: row for row in csv.DictReader(file, delimiter="\t")}


def test_jobs_add_to_the_study_and_a_failure_stays_until_it_is_mended(root):
    sound = source(root, 2).read_bytes()
    source(root, 2).write_text("not a header")
    assert [clean(root, "--participant-label", n) for n in (2, 3, 1)] == [1, 0, 0]
    found = rows(root)
    assert list(found) == ["sub-2", "sub-1", "sub-3"]
    assert found["sub-2"]["verdict"] == "failed"
    assert "does not begin as a BrainVision header" in found["sub-2"]["reasons"]
    assert (root / "out" / found["sub-3"]["report"]).read_text() == source(root, 3).name
    assert f'href="{found["sub-3"]["report"]}"' in (root / "out/qc.html").read_text("utf-8")

    source(root, 2).write_bytes(sound)
    assert clean(root) == 0
    assert [row["duration"] for row in rows(root).values()] == ["3.006"] * 3
    assert not list((root / "out").rglob("*.failed"))


def test_a_failed_recording_that_is_taken_out_leaves_the_study(root):
    source(root, 2).write_text("not a header")
    assert clean(root) == 1
    source(root, 2).unlink()
    assert clean(root) == 0
    assert list(rows(root)) == ["sub-1", "sub-3"]


def test_finished_outputs_are_listed_from_their_sidecars_however_old_or_damaged(root, capsys):
    assert quietbore("clean", root / "in", "-o", root / "out") == 0
    first, _, third = sorted((root / "out").rglob("*_eeg.json"))
    released = json.loads(first.read_bytes())
    del released["decisions"]["quality"]
    first.write_text(json.dumps(released))
    third.write_bytes(third.read_bytes()[:900])
    assert clean(root, "--participant-label", "1,2") == 0
    assert "is finished, but has no report" in capsys.readouterr().out
    assert [(name, r["verdict"], r["duration"], r["report"]) for name, r in rows(root).items()] == [
        ("sub-3", "failed", "n/a", "n/a"),
        ("sub-1", "check", "n/a", "n/a"),
        ("sub-2", "check", "3.006", "n/a"),
    ]


def test_a_job_that_ends_while_another_writes_is_not_lost(root, monkeypatch):
    page = study.study_page

    def overtaken(*arguments):
        monkeypatch.setattr(study, "study_page", page)
        assert clean(root, "--participant-label", 2) == 0
        return page(*arguments)

    monkeypatch.setattr(study, "study_page", overtaken)
    assert clean(root, "--participant-label", 1) == 0
    assert list(rows(root)) == ["sub-1", "sub-2"]


@pytest.mark.parametrize("name", ["qc.html", "qc.tsv", "qc.json"])
def test_another_file_of_that_name_is_never_replaced(root, name):
    (root / "out").mkdir()
    (root / "out" / name).write_text('{"mine": 1}')
    for _ in range(2):
        assert clean(root, "--overwrite", "--participant-label", 1) == 0
    assert (root / "out" / name).read_text() == '{"mine": 1}'
    written = {path.name for path in (root / "out").glob("qc.*")}
    assert written == {name, "qc.2.html", "qc.2.tsv", "qc.2.json"}


def test_the_name_of_a_sidecar_to_come_is_left_free(tmp_path):
    write_brainvision(tmp_path / "in/b.vhdr")
    (tmp_path / "in/qc.vhdr").write_text("not a header")
    assert clean(tmp_path) == 1
    assert not (tmp_path / "out/qc.json").exists()
    assert len(rows(tmp_path, "qc.2.tsv")) == 2
    assert not (tmp_path / "out/.bidsignore").exists()


def test_the_validator_is_told_once_to_ignore_the_study(root):
    (root / "out").mkdir()
    (root / "out/.bidsignore").write_text("mine")
    for _ in range(2):
        assert clean(root, "--participant-label", 1, report="#[1].htm") == 0
    name = r"\#\[1\]"
    lines = ["mine", f"{name}.htm", f"{name}.tsv", f"{name}.json", f"*_{name}.htm"]
    assert (root / "out/.bidsignore").read_text().splitlines() == lines
