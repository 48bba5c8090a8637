"""What a report's pictures are made from."""

import mne
import numpy as np
import pytest

from quietbore.core.diagnostics import BadSpan, Diagnostics
from quietbore.io.recording import Recording
from quietbore.report.cleaned import Cleaned
from quietbore.report.head import flat_places
from quietbore.report.sections import heartbeat, spectra, traces

RATE, SECONDS = 2000, 60
TIMES, BEATS = np.arange(RATE * SECONDS) / RATE, np.arange(1.0, SECONDS - 1)


def recording(microvolts, names=("Cz",)):
    samples = np.broadcast_to(microvolts * 1e-6, (len(names), len(microvolts)))
    info = mne.create_info(list(names), RATE, "eeg")
    return Recording(mne.io.RawArray(samples.copy(), info, verbose="error"))


def cleaned(samples=0 * TIMES, scan=(20, 50), bad=(), breaks=(), names=("Cz",)):
    runs = [{"start_s": scan[0], "volumes": scan[1] - scan[0], "tr_s": 1}]
    decisions = {"runs": runs, "breaks": [{"at_s": at, "gap_s": 0} for at in breaks]}
    found, both = Diagnostics(decisions, bad=list(bad)), recording(samples, names)
    return Cleaned(both, both, found, [], BEATS)


def pulses(sizes):
    """An 8 Hz wave that peaks 0.3 s after each beat."""
    delays = TIMES[:, None] - BEATS - 0.3
    return np.exp(-((delays / 0.1) ** 2)) * np.cos(2 * np.pi * 8 * delays) @ sizes


def test_overlapping_marks_count_once():
    bad = BadSpan("gradient", 4, 2), BadSpan("clipping", 2, 1), BadSpan("gradient", 1, 4)
    assert cleaned(bad=bad).marked(np.array([0, 5, 6]), 10).tolist() == [0.5, 0.1, 0]


def test_the_page_is_of_the_scan_and_avoids_marks_and_breaks_if_it_can():
    assert traces.typical_start(cleaned(), 10) == 30
    assert traces.typical_start(cleaned(bad=[BadSpan("pulse", 31, 1)], breaks=[25.5]), 10) == 36
    assert 20 <= traces.typical_start(cleaned(bad=[BadSpan("gradient", 20, 30)]), 10) <= 40


def test_a_page_keeps_a_peak_of_one_sample_and_has_the_10_20_chains():
    samples = 5000 + np.where(TIMES == 33, 900.0, 0)
    names = [*(f"E{n}" for n in range(30)), "ECG", "O2", "EEG T3-REF", "Fp1"]
    shown = cleaned(samples, names=names)
    rows = traces.choose_rows(shown)
    assert [names[n] for n in rows.eeg[:4] + rows.ecg] == ["Fp1", "EEG T3-REF", "O2", "E0", "ECG"]
    page = traces.Page.of(shown.before, rows, 30, 10)
    assert page.samples.shape == (5000 // 2, 20)
    assert page.samples[:, 0].max() == pytest.approx(900, abs=1)
    assert page.times[page.samples[:, 0].argmax()] == pytest.approx(33, abs=0.01)


def test_a_spectrum_has_a_waves_frequency_and_size():
    shown = cleaned(3000 + 20 * np.sin(2 * np.pi * 48 * TIMES))
    spectrum = spectra.Spectrum.of(shown, shown.before, np.array([0, 20, 58]))
    assert spectrum.hertz[spectrum.power.argmax()] == 48
    assert spectrum.sizes() == pytest.approx([20 / np.sqrt(2)], rel=0.02)


def test_before_is_the_pulse_artifact_and_not_the_gradients():
    gradient = 2000 * np.sin(2 * np.pi * 16 * TIMES) * (TIMES >= 20) * (TIMES < 50)
    shown = cleaned(pulses(np.full(len(BEATS), 100)) + gradient, bad=[BadSpan("pulse", 0, 60)])
    beats, highest, caption = heartbeat.choose_before(shown, 1)
    cycles = heartbeat.Cycles.of(shown.before, [0], beats, 1, highest)
    assert "with the scanner silent" in caption
    wave = np.interp(1 + cycles.times, TIMES, pulses(np.full(len(BEATS), 100)))
    np.testing.assert_allclose(cycles.average[:, 0], wave, atol=5)
    assert not len(heartbeat.choose_after(shown, 1).beats)

    shown = cleaned(2000 * np.sin(2 * np.pi * 16 * TIMES), scan=(0, 60))
    beats, highest, caption = heartbeat.choose_before(shown, 1)
    assert "holds some gradient artifact" in caption
    assert np.abs(heartbeat.Cycles.of(shown.before, [0], beats, 1, highest).average).max() < 20


def test_beats_that_vary_show_in_the_spread_though_their_average_is_flat():
    shown = cleaned(pulses(40 * (-1) ** np.arange(len(BEATS))))
    beats, highest, _ = heartbeat.choose_after(shown, 1)
    assert 20 < beats.min() < beats.max() < 50
    cycles = heartbeat.Cycles.of(shown.after, [0], beats, 1, highest)
    assert np.abs(cycles.average).max() < 2
    assert cycles.spread.max() == pytest.approx(40, rel=0.05)
    assert cycles.times[cycles.spread.argmax()] == pytest.approx(0.3, abs=0.008)


def test_a_head_map_has_the_nose_up_and_the_left_on_the_left():
    names = ["Fpz", "T7", "T8", "Oz", "Cz", "Pz", "X"]
    places = flat_places(recording(TIMES[:9], names).layout)
    assert [places[name] for name in names[:5]] == pytest.approx([1j, -1, 1, -1j, 0], abs=0.05)
    assert "X" not in places
