import numpy as np
import pytest

from quietbore.core.diagnostics import BadSpan
from quietbore.util.errors import QuietboreError
from quietbore_sim.scan import simulate_scan
from quietbore_sim.scoring import score

RATE = 500
TIMES = np.arange(51 * RATE) / RATE  # 30 s are scored


@pytest.fixture(scope="module")
def scan():
    return simulate_scan(seconds=51, rate=RATE, runs=(), loops=2, offset_microvolts=50_000)


def test_the_right_answer_is_perfect_whatever_is_on_the_other_channels(scan):
    def clean(each):
        samples = each.samples
        samples[:, :19] -= each.pulse[:, :19]
        return samples, []

    result = score(scan, clean, scan.events())
    assert len(result.distortion) == 7
    assert max(result.error, result.false_per_minute, result.marked, result.mean_distortion) < 1e-6


def test_lost_height_is_distortion_and_another_reference_is_not(scan):
    def clean(each):
        return 0.7 * (each.clean - each.clean[:, :1]), []

    distortion = score(scan, clean, scan.events()).distortion
    assert list(distortion.values()) == pytest.approx([0.3] * 7)


def test_error_is_an_rms_and_a_steady_one_is_not_an_event(scan):
    hum = 10 * np.sqrt(2) * np.sin(2 * np.pi * 10 * TIMES)[:, None]
    result = score(scan, lambda each: (each.clean + each.offset + hum, []))
    assert result.error == pytest.approx(10, rel=0.01)
    assert result.false_per_minute == 0


def test_sharp_errors_count_unless_marked_or_early(scan):
    wrong = scan.clean + scan.offset
    for time, height in ((5, 100), (25, 100), (30, -100), (35, 20), (41, 5000)):
        wrong[:, 3] += height * np.exp(-0.5 * ((TIMES - time) / 0.008) ** 2)
    result = score(scan, lambda _: (wrong, [BadSpan("pulse", 0, 2), BadSpan("pulse", 40.9, 6)]))
    assert result.marked == pytest.approx(0.2)
    assert result.false_per_minute == pytest.approx(2 / 24 * 60)
    assert result.error < 2


def test_an_event_cannot_be_hidden_under_a_mark(scan):
    def clean(each):
        marks = [] if each is scan else [BadSpan("movement", 29, 9)]
        return each.clean + each.offset, marks

    added = {"seizure": scan.repeats("seizure", [30]), "blink": scan.repeats("blink", [31, 45])}
    result = score(scan, clean, added)
    assert result.distortion == pytest.approx({"seizure": 1, "blink": 0}, abs=1e-6)
    assert result.marked == pytest.approx(0.3)


def test_what_cannot_be_scored(scan):
    assert np.isnan(score(scan, lambda each: (each.clean, [BadSpan("pulse", 0, 51)])).error)
    with pytest.raises(QuietboreError, match="shape"):
        score(scan, lambda each: (each.clean[::2], []))
    with pytest.raises(QuietboreError, match="too short"):
        score(scan, lambda each: (each.clean, []), start=50)
