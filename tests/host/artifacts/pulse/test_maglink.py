"""The MagLink manual's rules, each by the number of its section."""

import numpy as np
import pytest

from quietbore import QuietboreError
from quietbore.artifacts.pulse.maglink import maglink_stages
from quietbore.artifacts.pulse.maglink.triggers import trigger_source
from quietbore.config.maglink import MagLinkSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from support.blocks import run_stage

RATE = 500
LAYOUT = Layout(RATE, ("Fz", "Cz", "VEOG", "ECG"), (0, 1), 3)
FZ, CZ, VEOG, ECG = range(4)
BEATS = 400 + np.cumsum(np.random.default_rng(0).integers(420, 480, 40))
TIME = np.arange(BEATS[-1] + 300)
SETTLED = slice(BEATS[20], BEATS[-1])


def bumps(centres, width, sizes=1.0):
    return np.sum(sizes * np.exp(-0.5 * ((TIME[:, None] - centres) / width) ** 2), axis=1)


def waves(centres, sizes=1.0):
    """A wave of mean zero at each centre, with a peak of 100."""
    return 182.3 * (bumps(centres, 6, sizes) - bumps(centres, 9, sizes) * 6 / 9) / 0.6077


def recording(sizes=1.0):
    artifact = waves(BEATS + 120, sizes)
    return np.column_stack([artifact, -artifact / 2, 0 * TIME, 1000 * bumps(BEATS, 5)])


def triggers(samples=BEATS, kind=Kind.BEAT, value=0):
    return [Event(kind, sample, sample + 45, value) for sample in samples]


def stages(*, live=False, average=None, **settings):
    return Pipeline(maglink_stages(LAYOUT, MagLinkSettings(**settings), live=live, average=average))


def reduce(samples, events=None, **options):
    stage = stages(**options)
    block = Block.of(0, samples, triggers() if events is None else events)
    return run_stage(stage, block).samples, stage.diagnostics()


def left(output, part=SETTLED):
    return np.abs(output[part, :2]).max()


def marked(found, name):
    return [round(mark.onset * RATE) for mark in found.marks if mark.text == f"Pulse/{name}"]


def voltage_triggers(wave, **settings):
    find = trigger_source(LAYOUT, MagLinkSettings(trigger="voltage", **settings))
    return np.array([event.index for event in find(Block.of(0, np.outer(wave, [0, 0, 0, 1])))])


@pytest.mark.parametrize("live", [False, True])
def test_2_6_1_8_the_average_is_of_the_latest_sweeps(live):
    sizes = np.random.default_rng(1).uniform(0.5, 1.5, len(BEATS))
    output, _ = reduce(recording(sizes), live=live, averages=6, epoch_ms=(-200, 600))
    for number in range(10, len(BEATS)):
        stop = number if live else number + 1
        expected = 100 * (sizes[number] - sizes[stop - 6 : stop].mean())
        assert output[BEATS[number] + 120, FZ] == pytest.approx(expected, abs=0.5)


def test_2_6_1_15_offline_the_first_sweep_is_flat_and_is_marked():
    samples = recording() + np.random.default_rng(0).normal(0, 10, (len(TIME), 4))
    output, found = reduce(samples)
    start, following = BEATS[:2] - 100
    assert np.array_equal(output[:start], samples[:start])
    assert np.diff(output[start:following, FZ]).std() < 0.5
    assert output[following : BEATS[2] - 100, FZ].std() == pytest.approx(10 / 2**0.5, rel=0.15)
    assert [(span.onset, span.duration) for span in found.bad] == [(0, (BEATS[4] - 100) / RATE)]


def test_2_6_1_3_a_correction_ends_where_the_next_epoch_starts():
    assert left(reduce(recording())[0]) < 0.5  # each epoch holds the next beat's artifact too
    samples = recording()
    output, found = reduce(samples, triggers(np.delete(BEATS, [30, 31])))
    beyond = slice(BEATS[29] + 600, BEATS[32] - 100)
    assert np.array_equal(output[beyond], samples[beyond])
    assert found.bad[1].onset == beyond.start / RATE


def test_2_6_1_2_direction_picks_the_extreme_between_two_crossings():
    wave = 10_000 + 500 * np.sin(2 * np.pi * (TIME[:2000] - 0.5) / 498)
    for direction, first in [("positive", 125), ("negative", 374)]:
        found = voltage_triggers(wave, threshold_microvolts=10_000, direction=direction)
        assert found[:3].tolist() == [first, first + 498, first + 996]


def test_2_6_1_11_the_refractory_period_hides_the_t_wave():
    wave = 1000 * bumps(BEATS, 5) + 600 * bumps(BEATS + 150, 20)
    assert np.array_equal(voltage_triggers(wave), BEATS)
    assert len(voltage_triggers(wave, refractory_ms=100)) == 2 * len(BEATS)


def test_2_6_1_10_the_filter_serves_the_trigger_alone():
    samples = recording()
    samples[:, ECG] += 5000 + 1500 * np.sin(TIME / 300)
    band = {"filter": "bandpass", "filter_hz": (15, 50), "threshold_microvolts": -100}
    assert not len(voltage_triggers(samples[:, ECG]))
    output, found = reduce(samples, [], trigger="voltage", direction="negative", **band)
    assert found.decisions["pulse"]["beats"] == len(BEATS)
    assert left(output) < 1
    assert np.array_equal(output[:, ECG], samples[:, ECG])


@pytest.mark.parametrize(
    ("trigger", "kind"),
    [("stimulus", Kind.STIMULUS), ("response", Kind.RESPONSE), ("oximeter", Kind.PULSE_PEAK)],
)
def test_2_6_1_1_only_the_chosen_events_trigger(trigger, kind):
    decoys = triggers(BEATS + 200) + triggers(BEATS + 90, Kind.STIMULUS, 6)
    output, _ = reduce(recording(), triggers(BEATS, kind, 5) + decoys, trigger=trigger, code=5)
    assert left(output) < 0.5


def test_2_6_1_6_correlation_undoes_jitter_up_to_the_shift_limit():
    jitter = np.append(0, np.random.default_rng(2).integers(-8, 9, len(BEATS) - 1))
    events = triggers(BEATS + jitter)
    output, found = reduce(recording(), events, insert_events=True)
    assert marked(found, "T1") == BEATS.tolist()
    assert left(output) < 0.5
    assert left(reduce(recording(), events, correlate=False)[0]) > 30
    _, found = reduce(recording(), events, insert_events=True, shift_limit=3, correlation_percent=0)
    assert np.abs(marked(found, "T1") - BEATS - jitter).max() == 3


def test_2_6_1_7_another_channel_keeps_a_blink_out_of_the_average():
    samples = recording()
    samples[:, VEOG] = samples[:, FZ]
    samples[:, [FZ, VEOG]] += waves(BEATS[25:26] + 140, 3.0)[:, None]
    after = slice(BEATS[26], BEATS[-1])
    assert left(reduce(samples)[0], after) > 25
    by_eye = {"correlation_channel": "VEOG", "correlation_ms": (150, 350), "insert_events": True}
    output, found = reduce(samples, shift_limit=0, epoch_ms=(-200, 600), **by_eye)
    assert marked(found, "rejected") == [BEATS[25]]
    assert left(output, after) < 0.5
    assert output[BEATS[25] + 140, FZ] == pytest.approx(300, abs=2)  # rejected, yet corrected


def test_2_6_1_6_an_average_that_began_with_a_false_sweep_restarts():
    samples = recording()
    samples[: BEATS[1] - 200] *= -1
    output, found = reduce(samples, insert_events=True)
    assert marked(found, "rejected") == BEATS[1:11].tolist()
    assert left(output) < 0.5
    assert found.bad[0].duration > BEATS[11] / RATE


def test_2_6_2_dilation_fits_each_channel_and_sweep():
    rng = np.random.default_rng(3)
    samples = recording(rng.uniform(0.5, 1.5, len(BEATS)))
    samples[:, CZ] = recording(rng.uniform(0.5, 1.5, len(BEATS)))[:, CZ]
    assert left(reduce(samples)[0]) > 30
    assert left(reduce(samples, dilate=True)[0]) < 1
    assert left(reduce(samples, dilate=True, live=True)[0]) < 1


def test_2_6_1_12_skipped_channels_are_left_alone():
    samples = recording()
    output, _ = reduce(samples, skip=("Cz",))
    assert np.array_equal(output[:, 1:], samples[:, 1:])
    assert np.abs(output[SETTLED, FZ]).max() < 0.5


@pytest.mark.parametrize("flagged", [False, True])
def test_2_6_5_sweeps_that_touch_a_rejected_block_are_not_corrected_or_averaged(flagged):
    samples, first = recording(), BEATS[25] + 50
    samples[first : first + 50, FZ] += 500 * np.sin(np.arange(50) * 2 * np.pi / 10)
    rejection = [] if flagged else [Event(Kind.BAD_SEGMENT, first, first, 100)]
    block = Block.of(0, samples, triggers() + rejection)
    block.flags[first : first + 50] = SampleFlag.MISSING if flagged else 0
    output = run_stage(stages(), block).samples
    touched = slice(BEATS[24] - 100, BEATS[26] - 100)
    assert np.array_equal(output[touched], samples[touched])
    assert left(output, slice(touched.stop, BEATS[-1])) < 0.5


def two_kinds():
    odd = np.arange(len(BEATS)) % 3 == 1
    return odd, recording(np.where(odd, -1.0, 1.0)) * [1, 1, 0, 0] + np.outer(
        1000 * bumps(BEATS, 5, np.where(odd, -1, 1)), [0, 0, 0, 1]
    )


def test_3_1_classes_are_what_repeated_runs_on_the_rejected_sweeps_give():
    odd, samples = two_kinds()
    output, found = reduce(samples, classes=3, insert_events=True)
    _, first_run = reduce(samples, insert_events=True)
    _, second_run = reduce(samples, triggers(marked(first_run, "rejected")), insert_events=True)
    assert marked(found, "T1") == marked(first_run, "T1") == BEATS[~odd].tolist()
    assert marked(found, "T2") == marked(second_run, "T1") == BEATS[odd].tolist()
    assert found.decisions["pulse"]["beats_by_class"] == [27, 13, 0]
    assert left(output) < 1
    assert left(reduce(samples)[0]) > 100


def test_3_1_remove_drops_the_triggers_of_poor_sweeps():
    odd, samples = two_kinds()
    output, _ = reduce(samples, remove_rejected=True, epoch_ms=(-200, 600))
    assert np.array_equal(output[BEATS[odd] + 120], samples[BEATS[odd] + 120])
    assert np.abs(output[BEATS[~odd][10:] + 120, FZ]).max() < 0.5


def test_3_5_a_fixed_average_is_subtracted_from_the_first_sweep_on():
    average = recording()[BEATS[0] - 100 : BEATS[0] + 600, :2]
    output, _ = reduce(recording(2.0), average=average, correlate=False)
    np.testing.assert_allclose(output[: BEATS[-1], :2], recording()[: BEATS[-1], :2], atol=1e-6)
    assert left(reduce(recording(2.0), average=average, dilate=True)[0]) < 1


def test_2_6_13_blinks_are_reduced_after_the_pulse():
    centres = BEATS[22::5] + np.array([130, 20, 300, 200])
    samples = recording() + np.outer(300 * bumps(centres, 25), [0.4, 0.1, 1, 0])
    options = {"average": recording()[BEATS[0] - 100 : BEATS[0] + 600, :2], "correlate": False}
    assert left(reduce(samples, **options)[0]) > 100
    output, found = reduce(samples, blink_channel="VEOG", **options)
    assert found.decisions["blinks_reduced"] == 4
    assert left(output) < 2
    assert np.array_equal(output[:, VEOG], samples[:, VEOG])


@pytest.mark.parametrize(
    ("settings", "milliseconds"), [({}, 570), ({"dilate": True}, 1990), ({"correlate": False}, 550)]
)
def test_the_live_delay_is_as_reported(settings, milliseconds):
    stage = stages(live=True, **settings)
    output = stage.process(Block.of(0, recording()[:5000], triggers(BEATS[:9])))
    assert 1000 * (5000 - len(output)) / RATE == milliseconds
    assert stage.diagnostics().decisions["pulse"]["delay_ms"] == milliseconds


def test_a_withdrawn_beat_is_no_trigger():
    false = BEATS[25] + 200
    events = [*triggers([*BEATS, false]), Event(Kind.BEAT_WITHDRAWN, false, false + 100)]
    assert left(reduce(recording(), events, live=True, correlate=False)[0]) < 0.5


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("settings", [{}, {"dilate": True}, {"trigger": "voltage", "classes": 2}])
def test_the_cutting_of_blocks_does_not_matter(live, settings):
    samples = two_kinds()[1] + np.random.default_rng(0).normal(0, 10, (len(TIME), 4))
    samples[:, VEOG] += 300 * bumps(BEATS[::7], 25)
    samples[9000:9100, CZ] = np.nan
    events = triggers(np.delete(BEATS, [20, 28]) + 0.3)
    events += [Event(Kind.BEAT, BEATS[n], BEATS[n] + late) for n, late in [(20, 350), (28, 3000)]]
    events += [Event(Kind.BEAT_WITHDRAWN, BEATS[n], BEATS[n] + 9 * n) for n in (10, 24, 35)]
    block = Block.of(0, samples, sorted(events, key=lambda event: event.known))
    block.flags[6000:6200] = SampleFlag.SCAN_STOPPED
    whole, cut = (stages(live=live, blink_channel="VEOG", **settings) for _ in range(2))
    output = run_stage(cut, block, seed=1)
    np.testing.assert_allclose(output.samples, run_stage(whole, block).samples, rtol=0, atol=1e-9)
    assert np.array_equal(np.isnan(output.samples), np.isnan(samples))
    assert (output.events, cut.diagnostics()) == (block.events, whole.diagnostics())


def test_without_triggers_nothing_changes_and_all_is_marked():
    output, found = reduce(recording(), [])
    assert np.array_equal(output, recording())
    assert "no usable qrs trigger" in found.warnings[0]
    assert found.bad[0].duration == len(TIME) / RATE


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"epoch_ms": (100, -100)}, "epoch_ms is .* a start and an end"),
        ({"averages": 0}, "averages is 0; it must be 1 to 100"),
        ({"filter": "bandpass", "filter_hz": (50, 15)}, "filter_hz is .* a rising list of 2"),
        ({"trigger": "voltage", "filter": "lowpass", "filter_hz": (300,)}, "below half"),
        ({"skip": ("Oz",)}, "skip: there is no voltage channel 'Oz'"),
        ({"classes": 2, "average_file": "a-ave.fif"}, "classes is 2; it must be 1"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(QuietboreError, match=message):
        stages(**settings)
