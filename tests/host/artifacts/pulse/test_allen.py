"""Each rule and number of Allen et al. 1998."""

import numpy as np
import pytest

from quietbore.artifacts.pulse import pulse_stages
from quietbore.artifacts.pulse.allen import peaks as allen_peaks
from quietbore.artifacts.pulse.allen.peaks import find_peaks
from quietbore.artifacts.pulse.allen.subtraction import artifact_free
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Block
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from quietbore.util.errors import QuietboreError
from quietbore_sim.scan import simulate_scan
from support.blocks import run_stage

RATE = 200
TIME = np.arange(30 * RATE) / RATE
BEATS = np.arange(0.4, 30, 0.9)
FIRST_TEN = BEATS[BEATS < 10]


def bumps(times, width, height):
    return np.sum(height * np.exp(-0.5 * ((TIME[:, None] - times) / width) ** 2), axis=1)


def ecg(beats=BEATS, height=1000):
    noise = np.random.default_rng(0).standard_normal(len(TIME))
    return bumps(beats, 0.01, height) + bumps(beats + 0.25, 0.06, 500) + 2 * noise


def artifact(height=100):
    return bumps(BEATS + 0.17, 0.03, height) - bumps(BEATS + 0.26, 0.03, height)


def peak_times(channel):
    return find_peaks(channel[: 10 * RATE], RATE).indices / RATE


def allen(live=True, **settings):
    layout = Layout(RATE, ("EEG", "ECG"), (0,), 1)
    return Pipeline(pulse_stages(layout, PulseSettings(method="allen", **settings), live=live))


def recording(eeg, heart=None):
    return Block.of(0, np.column_stack([eeg, ecg() if heart is None else heart]))


def clean(block, **options):
    stage = allen(**options)
    return run_stage(stage, block, None).samples[:, 0], stage.diagnostics()


def between(first, stop):
    return slice(round(first * RATE), round(stop * RATE))


@pytest.mark.parametrize("sign", [1, -1])
def test_peaks_are_the_turning_points_on_the_side_that_reaches_further(sign):
    assert peak_times(30_000 + sign * ecg()) == pytest.approx(FIRST_TEN, abs=1e-3)


def test_the_threshold_is_a_third_of_the_range_without_noise_spikes():
    sections = np.zeros((20, 100))
    sections[:5, 0], sections[:5, 1] = [90, 100, 100, 110, 181], -50
    mean = sections.mean()
    assert allen_peaks.threshold(sections) == pytest.approx(mean + 0.33 * 150)
    assert allen_peaks.threshold(-sections) == pytest.approx(-mean - 0.33 * 150)


def test_a_half_second_over_four_times_the_ten_lowest_is_rejected():
    sections = np.array([*[1, 3] * 5, *[-7.9] * 9, -8.1])[:, None]
    assert allen_peaks.quiet_sections(sections).tolist() == [True] * 19 + [False]


@pytest.mark.parametrize(
    ("seconds", "regular"),
    [
        ([0.5] * 3, True),
        ([1.5] * 3, True),
        ([0.49] * 3, False),
        ([1.51] * 3, False),
        ([0.91, 1, 1.09], True),
        ([0.89, 1, 1.11], False),
    ],
)
def test_four_peaks_are_regular_from_half_to_one_and_a_half_seconds_within_a_fifth(
    seconds, regular
):
    peaks = np.rint(np.cumsum([1, *seconds]) * RATE).astype(int)
    assert (allen_peaks.regular_four(peaks, RATE) is not None) == regular


def test_a_waveform_is_matched_within_sixty_milliseconds_and_no_further():
    regular = np.rint(BEATS[:4] * RATE).astype(int)
    peaks = regular[-1] + np.array([-12, 12, 18])
    scores = allen_peaks.correlations(bumps(BEATS, 0.01, 1), peaks, regular, RATE)
    assert scores[:2] == pytest.approx(1)
    assert scores[2] < 0.65


def test_a_peak_unlike_a_qrs_complex_is_rejected(monkeypatch):
    noisy = ecg() + bumps(np.array([7.15]), 0.08, 400) * np.cos(2 * np.pi * 33 * (TIME - 7.15))
    assert peak_times(noisy) == pytest.approx(FIRST_TEN, abs=1e-3)
    monkeypatch.setattr(allen_peaks, "MIN_CORRELATION", 0)
    assert len(peak_times(noisy)) > len(FIRST_TEN)


def test_missed_peaks_are_added_only_in_a_whole_number_of_intervals():
    weak = ecg(height=np.where(np.isin(np.arange(len(BEATS)), [6, 7]), 50, 1000))
    assert peak_times(weak) == pytest.approx(FIRST_TEN, abs=1e-3)
    assert allen_peaks.with_missed(np.array([0, 250, 450]), 100).tolist() == [0, 250, 350, 450]


def test_sections_over_three_times_the_least_or_with_a_sample_over_the_limit_are_left_out():
    sections = np.ones((5, 1000, 1)) * np.array([10, 29.9, -30.1, 10, 10])[:, None, None]
    sections[3:, 0, 0] = 349, -351
    assert artifact_free(sections, 350)[:, 0].tolist() == [True, True, False, True, False]


@pytest.mark.parametrize(
    ("height", "field_tesla", "removed"), [(340, 1.5, True), (380, 1.5, False), (380, 3, True)]
)
def test_the_limit_is_350_microvolts_at_the_papers_field(height, field_tesla, removed):
    eeg = bumps(BEATS + 0.21, 0.005, height)
    output, _ = clean(recording(eeg), field_tesla=field_tesla)
    assert (np.abs(output[between(10, 28)]).max() < 10) == removed


def test_a_trend_and_a_blink_stay_in_the_eeg_and_out_of_the_average():
    kept = 5000 + 40 * TIME + bumps(np.array([15.1]), 0.1, 400)
    eeg = bumps(BEATS + 0.21, 0.02, 100) - bumps(BEATS + 0.21, 0.04, 50)  # level in a section
    output, _ = clean(recording(eeg + kept))
    assert output[between(8, 29)] == pytest.approx(kept[between(8, 29)], abs=1)


def test_sections_are_centred_a_fifth_of_a_second_after_the_peak():
    """A section reaches 0.66 s past its peak, so a wave at 0.6 s needs no next beat."""
    beats = BEATS[BEATS < 20]
    eeg = bumps(beats + 0.6, 0.01, 100)
    output, found = clean(recording(eeg, ecg(beats)))
    assert np.abs(output[between(beats[-1], 22)]).max() < 10
    assert found.bad[-1].onset == pytest.approx(beats[-1] + 0.21 + 0.45, abs=0.01)


def test_the_average_forgets_after_ten_seconds():
    output, _ = clean(recording(artifact() * np.where(TIME < 14.5, 1, 2)))
    settled = np.abs(output[between(23, 28)]).max()
    assert settled == pytest.approx(2 * np.abs(output[between(8, 13)]).max(), abs=0.1)
    assert np.abs(output[between(20, 21)]).max() > settled + 10


@pytest.mark.parametrize("flagged", [False, True])
def test_the_previous_average_serves_while_too_few_sections_are_free_of_artifact(flagged):
    movement = np.where(TIME > 12, (100 if flagged else 900) * np.sin(2 * np.pi * TIME / 0.3), 0)
    block = recording(artifact() + movement)
    block.flags[TIME > 12] = SampleFlag.GRADIENT_LEFT * flagged
    output, _ = clean(block)
    assert (output - movement)[between(22, 29)].std() < 0.2 * artifact().std()


def test_live_the_penultimate_second_goes_out_and_the_delay_is_reported():
    stage, block = allen(), recording(artifact())
    head, rest = block.split(12 * RATE - 1)
    assert stage.process(head).stop == 10 * RATE
    assert stage.process(rest.split(1)[0]).stop == 11 * RATE
    found = stage.diagnostics()
    assert "delays the live output by 1 to 2 s" in found.notes[0]
    assert [(span.onset, span.duration) for span in found.bad] == [(0, 8)]


@pytest.mark.parametrize("live", [True, False])
def test_a_simulated_subject_is_cleaned_however_the_stream_is_cut(live):
    scan = simulate_scan(seconds=20.3, rate=500, runs=(), channels=5, seed=1)
    layout = Layout(500, tuple(scan.names), (0, 1, 2, 3), 4)
    outputs = []
    for seed in (None, 1):
        stage = Pipeline(pulse_stages(layout, PulseSettings(method="allen"), live=live))
        outputs.append(run_stage(stage, Block.of(0, scan.samples), seed).samples)
    assert np.array_equal(*outputs)
    part = slice(8 * 500 * live, None)
    assert (outputs[0] - scan.clean)[part].std() < 0.5 * scan.pulse[part].std()
    assert np.array_equal(outputs[0][:, 4], scan.samples[:, 4])


@pytest.mark.parametrize("heart", [0 * TIME, np.nan * TIME, ecg(np.arange(0.3, 30, 0.4))])
def test_without_regular_peaks_nothing_is_removed_and_all_is_marked(heart):
    output, found = clean(recording(artifact(), heart), live=False)
    assert np.array_equal(output, artifact())
    assert [(span.onset, span.duration) for span in found.bad] == [(0, 30)]
    assert "No pulse artifact was removed" in found.warnings[0]


def test_it_is_refused_without_an_ecg_channel():
    with pytest.raises(QuietboreError, match="needs an ECG channel"):
        pulse_stages(Layout(RATE, ("Cz",), (0,)), PulseSettings(method="allen"), live=False)
