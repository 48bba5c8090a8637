"""A study's order, page and table."""

import csv
import io
import json
from urllib.parse import unquote

import pytest

from quietbore.report.study.page import study_page
from quietbore.report.study.rows import FAILED, Row, Study
from quietbore.report.study.table import study_columns, study_table
from support.browser import HOSTILE, chromium, opened_file


def row(name, left=0.0, marked=0.02, kept=0.9, size=10.0, warnings=(), run_left=0.0):
    def stretch(excess):
        residue = {"microvolts": 2 + excess, "chance_microvolts": 2, "excess_microvolts": excess}
        marks = {"marked_share": marked, "marked_s": {"movement": 1}, "movements": 1}
        return {"seconds": 60, "gradient": residue, "heartbeat": residue, **marks}

    quality = {"whole": stretch(left), "runs": [stretch(run_left)], "kept": {"cortical": kept}}
    decisions = {"quality": quality, "attenuation": {"output_microvolts": size}}
    sidecar = {"input": name, "decisions": decisions, "warnings": warnings}
    return Row.of(name, sidecar, f"{name}.html")


def usual(count=8):
    return [row(f"usual {n}", marked=0.01 + 0.002 * n, size=9 + n / 4) for n in range(count)]


def read(study):
    return list(csv.DictReader(io.StringIO(study_table(study)), delimiter="\t"))


def test_failures_come_first_then_the_poor_then_outliers_by_their_distance():
    odd = [
        row("better than the rest", kept=1.0, marked=0),
        row("hardly any left", left=1.0),
        row("warned", warnings=["Look."]),
        row("too flat", size=1),
        row("loses EEG", kept=0.72),
        row("one bad run", run_left=12),
        Row("z", "z", FAILED, ["It broke."]),
    ]
    rows = read(Study(usual() + odd))
    assert [(each["recording"], each["verdict"], each["outlier_in"]) for each in rows[:7]] == [
        ("z", "failed", "n/a"),
        ("one bad run", "poor", "gradient_excess,heartbeat_excess"),
        ("loses EEG", "good", "cortical_kept"),
        ("too flat", "good", "eeg_size"),
        ("warned", "check", "n/a"),
        ("better than the rest", "good", "n/a"),
        ("hardly any left", "good", "n/a"),
    ]
    figures = [rows[1][key] for key in ("heartbeat_excess", "marked", "cortical_kept", "deep_kept")]
    assert figures == ["12", "2", "90", "n/a"]


@pytest.mark.parametrize(("others", "large", "outliers"), [(3, 1, 0), (4, 1, 1), (6, 4, 4)])
def test_outliers_need_five_recordings_and_do_not_hide_each_other(others, large, outliers):
    study = Study(usual(others) + [row(f"large {n}", size=40 + n) for n in range(large)])
    assert sum(bool(study.outlying(each)) for each in study.rows) == outliers


def test_the_json_describes_every_column():
    described = json.loads(study_columns())
    assert described["version"] == 1
    assert all(described[column]["Description"] for column in read(Study(usual()))[0])
    assert described["marked"]["Units"] == "%"


NAMES = [HOSTILE, "=1+1", "a\tb\nc", 'x" onerror="', "javascript:alert(1)", "50% #1?é", "w" * 200]


def test_names_stay_text_in_the_table():
    study = Study(map(row, NAMES))
    assert len({line.count("\t") for line in study_table(study).splitlines()}) == 1
    written = {each["recording"] for each in read(study)}
    assert written == {*NAMES, " =1+1", r"a\tb\nc"} - {"=1+1", "a\tb\nc"}


def test_names_stay_text_in_the_page_and_links_stay_in_its_folder(tmp_path):
    rows = [row(name, left=20 * (name == HOSTILE), warnings=[name]) for name in NAMES]
    study = Study([*rows, Row("z", "z", FAILED, [HOSTILE + "w" * 200])])
    (path := tmp_path / "a.html").write_text(study_page(study, HOSTILE, "a b.tsv"), "utf-8")
    with chromium() as browser:
        for width in 400, 1200:
            with opened_file(browser, path, width) as page:
                assert page.inner_text("h1") == HOSTILE
                assert "8 recordings: 1 failed, 1 poor, 6 usable" in page.inner_text(".verdict")
                assert page.locator("tbody th").all_inner_texts()[:2] == ["z", HOSTILE]
                links = page.evaluate("[...document.querySelectorAll('tbody a')].map(a => a.href)")
                assert {unquote(link.removeprefix(tmp_path.as_uri())) for link in links} == {
                    f"/{name}.html" for name in NAMES
                }
                assert not any(set(link) & set("#?") for link in links)
                strip = page.locator("figure", has_text="Excess pulse artifact")
                assert strip.locator("circle").count() == len(NAMES)
                dot, end = strip.locator(".outlier"), strip.get_by_text("20", exact=True)
                assert dot.text_content() == f"{HOSTILE}: 20.0 µV"
                assert dot.get_attribute("cx") == end.get_attribute("x")
