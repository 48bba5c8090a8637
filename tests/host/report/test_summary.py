import pytest

from quietbore.core.diagnostics import BadSpan
from quietbore.report.summary import bad_share, decision_lines


@pytest.mark.parametrize(
    ("name", "value", "line"),
    [
        ("tr_s", 2.00000001, ("TR", "2 s")),
        ("ecg_threshold_microvolts", 150, ("ECG threshold", "150 µV")),
        ("shift_ms", None, ("Shift", "none")),
        ("lost_triggers_s", [], ("Lost triggers", "none")),
        ("lost_triggers_s", [1.5, 3.0], ("Lost triggers", "[1.5; 3] s")),
        ("pulse", {"ica": True, "rate_hz": 1.1}, ("Pulse", "ICA yes, rate 1.1 Hz")),
        ("pulse", {"eeg_kept": 0.934}, ("Pulse", "EEG kept 93%")),
        (
            "loops",
            {"used": ["CW1", "CW3"], "dropped": [], "variance_removed": 0.912},
            ("Loops", "CW1, CW3 removed 91% of the variance"),
        ),
        (
            "loops",
            {
                "used": [],
                "dropped": [{"name": "CW2", "fault": "flat", "at_s": 3.0}],
                "variance_removed": 0,
            },
            ("Loops", "none used; dropped CW2 at 3 s (flat)"),
        ),
        (
            "pump",
            {"left_hz": [46.0, 92.5], "left_microvolts": [8.1, 2.0], "left_for_s": [60, 12]},
            ("Pump noise left", "46 Hz (8.1 µV, for 60 s), 92.5 Hz (2 µV, for 12 s)"),
        ),
        ("trigger_phases_ns", [9, 2, 5], ("Trigger phases", "2 to 9 ns within a sample, of 3")),
        (
            "attenuation",
            {"seconds": 9, "input_microvolts": 2000.4, "output_microvolts": 20, "decibels": 40},
            ("Attenuation", "40.0 dB, from 2000 to 20.0 µV rms, over 9 s of scanning"),
        ),
    ],
)
def test_a_decision_becomes_words_with_its_unit(name, value, line):
    assert list(decision_lines({name: value})) == [line]


def test_each_run_has_its_line():
    lines = decision_lines({"runs": [{"volumes": 5}, {"volumes": 7}]})
    assert list(lines) == [("Runs (1 of 2)", "volumes 5"), ("Runs (2 of 2)", "volumes 7")]


def test_only_the_whole_form_has_long_lists_and_tables_and_neither_has_matrices():
    decisions = {"pulse": {"kept": list(range(9)), "gains": {"Cz": 2}, "filter": {"maps": [[1]]}}}
    assert dict(decision_lines(decisions)) == {"Pulse": "kept [0; 1; 2; 3; 4; 5; 6; 7; ...]"}
    assert dict(decision_lines(decisions, whole=True)) == {
        "Pulse": "kept [0; 1; 2; 3; 4; 5; 6; 7; 8]",
        "Pulse, gains": "Cz 2",
    }


def test_overlapping_bad_spans_count_once():
    spans = [BadSpan("gradient", 4, 2), BadSpan("clipping", 2, 1), BadSpan("gradient", 1, 4)]
    assert bad_share(spans, 20) == "5.0 s of 20.0 s, 25.0% (BAD_clipping, BAD_gradient)"
    assert bad_share([], 20) == "nothing"


def test_the_bad_share_never_passes_the_whole():
    assert "100.0%" in bad_share([BadSpan("missing", 0, 2)], 0)
