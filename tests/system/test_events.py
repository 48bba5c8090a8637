"""Events out of a recording and back in, and heartbeats that the user has mended."""

import json

import numpy as np
import pytest

from quietbore.io.events import Annotation, events_text, read_events
from quietbore.util.errors import QuietboreError
from quietbore_sim.scan import simulate_scan
from support.command import quietbore, read, samples_of, write_brainvision

# The example in the MagLink manual: at 500 Hz, code 10 at each second.
MANUAL = "".join(f"{n}\t10\t0\t0\t0.0000\t{500 * n}\n" for n in range(1, 6))


def events_in(path, text, encoding="utf-8", **options):
    path.write_bytes(text.encode(encoding))
    return read_events(path, 500, 10, **options)


def test_ev2_in_samples_or_seconds(tmp_path):
    path, wanted = tmp_path / "a.ev2", [("Stimulus/S 10", n, 0) for n in range(1, 6)]
    assert events_in(path, MANUAL) == wanted
    assert events_text(".ev2", map(Annotation._make, wanted), 500) == (MANUAL, 0)
    assert events_in(path, " 1  0  2 0 0.0 1.25\r\n") == [("Response/R  2", 1.25, 0)]
    assert events_in(path, "1 10 0 0 0.0 3\n", ev2_seconds=True) == [wanted[2]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("mark", ["\t", ",", ";"])
def test_tables_as_spreadsheets_save_them(tmp_path, encoding, mark):
    rows = ["", '"Onset"|duration|Trial Type|', " 2.5 |n/a|über|", "|||", '1|0.5|"a,b"']
    text = "\r\n".join(rows).replace("|", mark)
    assert events_in(tmp_path / "a.tsv", text, encoding) == [("a,b", 1, 0.5), ("über", 2.5, 0)]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
@pytest.mark.parametrize("mark", ["\t", ",", ";"])
@pytest.mark.parametrize("title", [[], ["sep=|"], ["Onset|of run 1|", "||", "Saved 1.2.2024||"]])
@pytest.mark.parametrize(
    "rows",
    [
        ["onset|duration|trial_type", '"1,125"|"0,5"|größer', '"2,250"|0|b'],
        ["onset|duration|trial_type", "s|[s]|", "1.125|0.5|größer", "2.25|0|b"],
        ["onset|duration|trial_type", "-|-|-", "1.125|0.5|größer", "2.25|0|b"],
        ["onset|duration|trial_type", "(ms)|(ms)|text", "1125|500|größer", "2250|0|b"],
        ["TrialType|Onset [ms]|Duration (s)", 'größer|"1.125,0"|"0,5"', "b|2 250|n/a"],
    ],
)
def test_titles_units_and_decimal_commas_give_the_same(tmp_path, encoding, mark, title, rows):
    text = "\r\n".join([*title, *rows]).replace("|", mark)
    text = text if mark == "," else text.replace('"', "")
    found = events_in(tmp_path / "a.csv", text, encoding)
    assert found == [("größer", 1.125, 0.5), ("b", 2.25, 0)]


def test_lists_and_ev2_files_from_a_spreadsheet(tmp_path):
    for text in "0,812\n1,634\n", "Subject 3\nR peak (ms)\n812\n1634\n", "onset\n0,812\n1,634":
        assert [e.onset for e in events_in(tmp_path / "a.txt", text)] == pytest.approx(
            [0.812, 1.634]
        )
    for text in "Run 1\nn;s;r;a;l;o\n1;10;0;0;0,0;1,25\n", "1,10,0,0,0.0,625\n":
        assert events_in(tmp_path / "a.ev2", text) == [("Stimulus/S 10", 1.25, 0)]


def test_what_is_assumed_or_left_out_is_told(tmp_path):
    path, text, told = tmp_path / "a.tsv", "onset\ttrial_type\n1\tшлюз\nn/a\tb\n", []
    events_in(path, text, "cp1251", warnings=told)
    assert "line 2 has 'øëþç'" in told[0]
    assert "1 events have no onset" in told[1]
    assert events_in(path, text, "cp1251", code_page="cp1251") == [("шлюз", 1, 0)]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.txt", "1.5\n2,5\n", "line 2 has '2,5', and an earlier line has the other decimal"),
        ("a.txt", "1\t2\n", "line 1 .* one time to a line"),
        ("a.tsv", "onset (ms)\n1,500\n", "line 2 has '1,500', which may be 1500 or 1.5"),
        ("a.tsv", "onset (ms)\n1.500\n", "line 2 has '1.500', which may be 1.5 or 1500"),
        ("a.tsv", "onset (TR)\n1\n", "its onset is in 'tr'"),
        ("a.tsv", "onset (ms)\tduration\n1\t2\n", "durations have no unit"),
        ("a.tsv", "1\t0\nonset\tduration\n2\t0\n", "line 1 has values, but is above the heading"),
        ("a.tsv", "onset\tduration\n#N/A\t-\n2\t0\n", "line 2 has '#N/A'"),
        ("a.csv", 'onset,trial_type\n1,"a\n2,b\n', "line 2 has a quote that is not closed"),
        ("a.xlsx", "PK\x03\x04", "is a workbook"),
        ("a.txt", "1500\n", "line 1 is at 1500 s .* must be in seconds"),
        ("a.txt", "nan\n", "where a number belongs"),
        ("a.txt", "# nothing\n", "holds no events"),
        ("a.tsv", "onset\n1\n#N/A\n", "line 3 has '#N/A'"),
        ("a.tsv", "onset,duration\n1,5,0\n", "line 2 has more columns"),
        ("a.tsv", "onset\tduration\n1\t-2\n", "line 2 is at 1 s for -2 s"),
        ("a.ev2", "1 10 0 500\n", "line 1 has 4 columns"),
        ("a.ev2", "1 10 0 0 0 2.000\n", "pass --ev2-seconds"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_line(tmp_path, name, text, cause):
    with pytest.raises(QuietboreError, match=cause):
        events_in(tmp_path / name, text)


def test_text_stays_text(tmp_path):
    hostile = [Annotation(text, 1.0) for text in ('a\t"b', "=1+1", "two\nlines")]
    text, _ = events_text(".tsv", hostile, 500)
    assert "\t=" not in text
    assert [event.text for event in events_in(tmp_path / "a.tsv", text)] == [
        'a\t"b',
        "=1+1",
        "two lines",
    ]


@pytest.mark.parametrize(
    ("name", "options", "text"),
    [
        ("e.tsv", [], "Stimulus/S  5"),
        ("e.ev2", [], "Stimulus/S  5"),
        ("e.ev2", ["--ev2-seconds"], "Stimulus/S  5"),
        ("e.txt", [], "Comment/Event"),
    ],
)
def test_events_come_back_on_their_samples(tmp_path, name, options, text):
    first = write_brainvision(tmp_path / "a.vhdr", markers=(0, 501, 1502))
    second, events = write_brainvision(tmp_path / "b.vhdr", markers=(9,)), tmp_path / name
    assert quietbore("events", first, "-o", events, *options) == 0
    command = ["clean", second, "-o", tmp_path / "c.vhdr", "--events", events, *options]
    assert quietbore(*command) == 0
    assert len(read(tmp_path / "c.vhdr").annotations) == 4
    assert quietbore(*command, "--replace-events", "--overwrite") == 0
    replaced = read(tmp_path / "c.vhdr")
    assert (len(replaced.annotations), samples_of(replaced, text)) == (3, [0, 501, 1502])
    assert quietbore("events", first, "-o", events) == 1


@pytest.mark.parametrize("live", [[], ["--live"]])
def test_given_beats_are_the_ones_used(tmp_path, live):
    scan = simulate_scan(seconds=25, rate=500, channels=3, runs=(), ecg=False)
    source = write_brainvision(tmp_path / "a.vhdr", scan.samples.T, scan.names)
    left = []
    for beats in scan.beats, np.linspace(0.3, 24, 17):
        np.savetxt(tmp_path / "beats.txt", beats)
        command = ["clean", source, "-o", tmp_path / "b.vhdr", "--beats", tmp_path / "beats.txt"]
        assert quietbore(*command, "--overwrite", *live) == 0
        sidecar = json.loads((tmp_path / "b.json").read_text())
        assert sidecar["decisions"]["pulse"]["beats"] == len(beats)
        error = read(tmp_path / "b.vhdr").get_data().T * 1e6 - scan.clean
        left.append(error[6000:].std() / scan.pulse[6000:].std())
    assert left[0] < 0.5 < 0.99 < left[1]
