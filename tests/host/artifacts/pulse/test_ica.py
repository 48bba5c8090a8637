import json
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from quietbore import QuietboreError
from quietbore.artifacts.pulse import pulse_stages
from quietbore.artifacts.pulse.ica import filter as ica_module
from quietbore.artifacts.pulse.ica.components import fast_ica
from quietbore.artifacts.pulse.spatial import FIT_SECONDS
from quietbore.config.pulse import IcaSettings, PulseSettings
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from quietbore.io.cleaned import CleanedWriter, save_sidecar
from quietbore.pipeline.stored import saved_filter
from quietbore_sim.scan import simulate_scan
from support.blocks import run_stage

RATE = 250
LAYOUT = Layout(RATE, tuple(f"E{n}" for n in range(12)), tuple(range(12)))
TIME = np.arange(50 * RATE) / RATE
BEATS = np.cumsum(np.random.default_rng(0).uniform(0.8, 1.0, 54))
AGE = TIME[:, None] - BEATS - 0.35
WAVE = np.sum(150 * np.sin(2 * np.pi * 4 * AGE) * np.exp(-0.5 * (AGE / 0.1) ** 2), axis=1)
MAP, OTHER_MAP = np.linspace(1, -1, 12), np.cos(np.arange(12))
NOISE = np.random.default_rng(1).normal(0, 1, (len(TIME), 12))
STEADY = np.outer(WAVE, MAP) + NOISE
MOVED = np.where(TIME[:, None] < 20, STEADY, np.outer(WAVE, OTHER_MAP) + NOISE)
LATE = TIME > 40


def settings(**ica):
    return PulseSettings(method="ica", ica=IcaSettings(**ica))


def ica_filter(layout=LAYOUT, *, live=True, **ica):
    chosen = settings(**ica)
    return Pipeline(pulse_stages(layout, chosen, live=live, saved=saved_filter(layout, chosen)))


def block_of(samples, beats=BEATS):
    return Block.of(0, samples, [Event(Kind.BEAT, t * RATE, (t + 0.09) * RATE) for t in beats])


def clean(samples, beats=BEATS, **options):
    cleaner = ica_filter(**options)
    return run_stage(cleaner, block_of(samples, beats)).samples, cleaner.diagnostics()


def save(found, folder):
    with CleanedWriter(folder / "first.vhdr", LAYOUT.names, RATE) as writer:
        writer.write(STEADY[:10])
    save_sidecar(writer.sidecar, found, Setup())
    return writer.sidecar


def test_fast_ica_separates_known_sources():
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(6, 3))
    found = np.abs(fast_ica(rng.laplace(size=(5000, 3)) @ mixing.T, 3) @ mixing)
    assert sorted(found.argmax(axis=1)) == [0, 1, 2]
    assert (np.sort(found)[:, -2] < 0.1 * found.max(axis=1)).all()


def test_eeg_that_shares_the_artifacts_map_is_kept():
    rng = np.random.default_rng(3)
    eeg = np.outer(rng.normal(0, 10, len(TIME)), MAP + OTHER_MAP)
    projected = np.outer(eeg @ MAP, MAP) / (MAP @ MAP)
    assert (clean(STEADY + eeg)[0] - eeg)[LATE].std() < 0.4 * projected.std()


@pytest.mark.parametrize("live", [True, False])
def test_head_movements_are_marked_and_not_learnt(live):
    scan = simulate_scan(
        seconds=50, rate=500, runs=(), channels=32, ecg=False, realistic=True, head_movements=[25]
    )
    beats = [Event(Kind.BEAT, t * 500, (t + 0.09) * 500) for t in scan.beats if 0 < t < 49]
    ((start, stop),) = scan.movement_spans
    high_pass, errors = signal.butter(2, 1, "high", fs=500, output="sos"), []
    for samples in scan.samples - scan.movement, scan.samples:
        cleaner = ica_filter(scan.layout, live=live, refit_seconds=5)
        output = run_stage(cleaner, Block.of(0, samples, beats)).samples
        error = signal.sosfiltfilt(high_pass, output - scan.clean, axis=0)
        errors.append(error[round((stop + 2) * 500) : 45 * 500].std())
    (span,) = [span for span in cleaner.diagnostics().bad if span.reason == "movement"]
    assert span.onset < start + 0.2 < stop - 0.2 < span.onset + span.duration
    assert errors[1] < 1.05 * errors[0]


@pytest.mark.parametrize("live", [True, False])
def test_refitting_follows_a_head_that_has_moved(live):
    # A channel that grew counts as valid 15 s after the move. Then come a refit and its fade.
    settled = TIME > 43
    assert clean(MOVED, live=live, refit_seconds=5)[0][settled].std() < 1.5
    assert clean(MOVED, live=live, refit_seconds=0)[0][settled].std() > 10


def test_a_new_filter_comes_in_without_a_click(tmp_path):
    output, found = clean(MOVED, refit_seconds=20)
    old, _ = clean(MOVED, refit_seconds=0)
    new, _ = clean(MOVED, (), load=str(save(found, tmp_path)))
    made, whole = (output - old)[TIME > 15], (new - old)[TIME > 15]
    steps = np.diff(np.sum(made * whole, axis=1) / np.sum(whole**2, axis=1))
    assert steps.sum() == pytest.approx(1)
    assert np.abs(steps).max() == pytest.approx(1 / (0.5 * RATE))


def test_the_live_start_is_marked_until_the_first_filter():
    output, found = clean(STEADY)
    (span,) = found.bad
    assert np.flatnonzero((output != STEADY).any(axis=1))[0] == round(span.duration * RATE)
    assert span.onset == 0
    assert 10 < span.duration < 14

    cleaner, rest, uncorrected = ica_filter(), block_of(STEADY), []
    for stop in (round(span.duration * RATE) + each for each in (-10, -1, 1)):
        part, rest = rest.split(stop - rest.start)
        cleaner.process(part)
        uncorrected.append(cleaner.live_status()["pulse"].uncorrected)
    assert uncorrected == [True, True, False]


def test_the_stream_runs_on_during_a_refit_whose_timing_changes_nothing(monkeypatch):
    expected, found = clean(STEADY, refit_seconds=20)
    assert found.decisions["pulse"]["fits"] == 2
    adopted = np.flatnonzero((expected != clean(STEADY, refit_seconds=0)[0]).any(axis=1))[0] - 1
    begun, allowed, fit = threading.Event(), threading.Event(), ica_module.artifact_components

    def held_up(*arguments):
        begun.set()
        assert allowed.wait(60)
        return fit(*arguments)

    cleaner = ica_filter(refit_seconds=20)
    first, rest = block_of(STEADY).split(adopted - round(FIT_SECONDS * RATE) - RATE)
    cleaner.process(first)
    monkeypatch.setattr(ica_module, "artifact_components", held_up)
    during, rest = rest.split(adopted - rest.start)
    assert cleaner.process(during).stop == adopted
    assert begun.wait(60)
    allowed.set()
    np.testing.assert_allclose(
        cleaner.process(rest, final=True).samples, expected[adopted:], 0, 1e-9
    )


@pytest.mark.parametrize("live", [True, False])
def test_false_beats_do_not_replace_a_good_filter(live):
    false = 20 + np.cumsum(np.random.default_rng(2).uniform(0.5, 1.1, 36))
    output, found = clean(STEADY, [*BEATS[BEATS < 20], *false], live=live)
    assert output[LATE].std() < 1.5
    assert not [span for span in found.bad if span.onset]


@pytest.mark.parametrize(
    "mixing",
    [np.eye(12) - 1 / 12, np.eye(12)[:, [0, 0, 0, 3, 3, 5, 6, 7, 8, 11, 11, 11]]],
    ids=["average reference", "duplicates"],
)
def test_rank_deficient_data_is_cleaned(mixing):
    assert clean(STEADY @ mixing)[0][LATE].std() < 1.5


def test_copies_of_a_single_channel_are_left_alone_and_marked():
    samples = STEADY[:, [0] * 12]
    output, found = clean(samples)
    assert np.array_equal(output, samples)
    assert [(span.onset, span.duration) for span in found.bad] == [(0, 50)]


@pytest.mark.parametrize("live", [True, False])
def test_a_channel_that_turns_noisy_is_dropped_and_what_it_spread_to_is_marked(live):
    samples = STEADY.copy()
    samples[TIME > 25, 0] += 400 * NOISE[TIME > 25, 0]
    output, found = clean(samples, live=live, refit_seconds=0)
    good = TIME > 5  # the baseline has settled
    for span in found.bad:
        good &= (span.onset > TIME) | (span.onset + span.duration <= TIME)
    assert np.abs(output[good, 1:]).max() < 15
    assert good[TIME > 31].all()
    assert live or good[TIME > 5].all()  # offline, the channel is dropped before it fails
    assert ": E0. " in found.warnings[0]


@pytest.fixture
def sidecar(tmp_path):
    return save(clean(STEADY)[1], tmp_path)


def test_a_saved_filter_works_at_once_without_beats_in_any_channel_order(sidecar):
    order = np.roll(np.arange(12), 5)
    layout = replace(LAYOUT, names=tuple(LAYOUT.names[n] for n in order))
    output, found = clean(STEADY[:, order], (), layout=layout, load=str(sidecar))
    np.testing.assert_allclose(output[-RATE:], clean(STEADY)[0][-RATE:, order], 0, 1e-9)
    assert output[: 10 * RATE].std() < 0.15 * STEADY.std()
    assert not found.bad


def test_a_fault_that_a_saved_filter_spreads_is_marked_until_it_can_be_refitted(sidecar):
    samples = STEADY.copy()
    samples[TIME > 4, 0] += 400 * NOISE[TIME > 4, 0]
    output, found = clean(samples, load=str(sidecar), refit_seconds=0)
    (span,) = found.bad
    assert 2 < span.onset < 4
    assert 10 < span.onset + span.duration < 14
    assert np.abs(output[span.onset + span.duration <= TIME, 1:]).max() < 15
    assert found.decisions["pulse"]["fits"] == 1


def test_a_saved_filter_must_fit_the_recording(sidecar):
    with pytest.raises(QuietboreError, match="needs E11, not among"):
        ica_filter(replace(LAYOUT, eeg=LAYOUT.eeg[:-1]), load=str(sidecar))
    with pytest.raises(QuietboreError, match="has no channel Oz"):
        ica_filter(Layout(RATE, (*LAYOUT.names, "Oz"), tuple(range(13))), load=str(sidecar))
    content = json.loads(sidecar.read_text())
    saved = content["decisions"]["pulse"]["filter"]
    for changed, message in [
        (saved | {"version": 2}, "reads version 1"),
        (saved | {"channels": ["E0"]}, "is damaged"),
        (saved | {"maps": "none"}, "holds no filter"),
        (None, "holds no filter"),
    ]:
        sidecar.write_text(json.dumps({"decisions": {"pulse": {"filter": changed}}}))
        with pytest.raises(QuietboreError, match=message):
            ica_filter(load=str(sidecar))
    with pytest.raises(QuietboreError, match="cannot read"):
        ica_filter(load=str(sidecar.with_suffix(".vhdr")))
