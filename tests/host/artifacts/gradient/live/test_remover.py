import functools
from dataclasses import replace

import numpy as np
import pytest

from quietbore.artifacts.gradient.live import LiveGradientRemover, gain, scan_stop, warm_up
from quietbore.artifacts.gradient.live.retract import Retract
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from quietbore.dsp.decimate import Decimator
from quietbore.rack.model.stage import Canceller
from quietbore_sim.scan import Run, simulate_scan

RATE, OUTPUT = 2000, 500
LAYOUT = Layout(RATE, tuple("ABCDEFGH"), tuple(range(8)))
RUN = Run(1, 26, tr=1.0, slices=14, gap=0.013)
STEADY = slice(15 * OUTPUT, 26 * OUTPUT)


@functools.cache
def simulate(*runs, pulse=False, seconds=30, **options):
    return simulate_scan(
        seconds=seconds,
        rate=RATE,
        channels=8,
        ecg=False,
        runs=runs,
        pulse=pulse,
        rack=True,
        **options,
    )


def decimate(samples):
    return Decimator(RATE, OUTPUT).process(Block.of(0, samples), final=True).samples


def rack(scan, triggers=None, samples=None, **settings):
    triggers = scan.triggers if triggers is None else triggers
    events = [Event(Kind.TRIGGER, int(at), int(at)) for at in triggers]
    block = Block.of(0, scan.samples if samples is None else samples, events)
    stages = [Canceller(LAYOUT, GradientSettings(**settings)), Retract(LAYOUT)]
    return Pipeline(stages).process(block, final=True)


def remove_on_host(block, **settings):
    stage = LiveGradientRemover(LAYOUT, OUTPUT, GradientSettings(**settings))
    return stage.process(block, final=True), stage.diagnostics().decisions["runs"]


def error(samples, scan):
    return samples - decimate(scan.samples - scan.gradient)


def rms(values):
    return np.sqrt(np.mean(values**2))


def is_clean(flags):
    return (
        flags & (SampleFlag.GRADIENT_REMOVED | SampleFlag.GRADIENT_LEFT)
        == SampleFlag.GRADIENT_REMOVED
    )


@pytest.mark.parametrize(
    ("options", "share"),
    [
        ({"offset_microvolts": 100_000}, 0.6),
        ({"clock_ppm": 80}, 0.25),
        ({"movements": (17.3,)}, 0.5),
        ({"pulse": True}, 0.5),
    ],
    ids=str,
)
def test_it_leaves_much_less_than_the_rack(options, share):
    scan = simulate(RUN, **options)
    block = rack(scan)
    output, _ = remove_on_host(block)
    before, after = (
        error(each, scan)[STEADY] for each in (decimate(block.samples), output.samples)
    )
    assert rms(after) < share * rms(before)
    assert is_clean(output.flags[STEADY]).all()


@pytest.mark.parametrize(
    ("choose", "lost", "spurious"),
    [
        (lambda scan: [], [], []),
        (lambda scan: scan.triggers[:1], [], []),
        (lambda scan: scan.triggers[3:], [], []),
        (lambda scan: scan.triggers[::2], [], []),
        (lambda scan: scan.slice_triggers, [], []),
        (lambda scan: sorted([*np.delete(scan.triggers, 17), 20.3 * RATE]), [18], [20.3]),
    ],
    ids=["none", "one", "dummies", "alternate", "slices", "faulty"],
)
def test_triggers_make_no_difference_once_the_scan_is_found(choose, lost, spurious):
    scan = simulate(RUN)
    output, (run,) = remove_on_host(rack(scan, choose(scan)))
    assert rms(error(output.samples, scan)[STEADY]) < 2
    assert is_clean(output.flags[6 * OUTPUT : STEADY.stop]).all()
    assert run == {
        "start_s": pytest.approx(1, abs=0.01),
        "volumes": 26,
        "tr_s": pytest.approx(1, abs=1e-5),
        "slices": 14,
        "lost_triggers_s": pytest.approx(lost, abs=0.002),
        "spurious_triggers_s": pytest.approx(spurious, abs=0.002),
    }


def test_runs_have_their_own_templates_and_pauses_are_untouched():
    runs = Run(1, 10, tr=0.8, slices=12, gap=0.006), Run(12, 8, tr=2.01, slices=9, gap=1.3)
    scan = simulate(*runs, seconds=31)
    block = rack(scan, [])
    output, found = remove_on_host(block)
    assert [(run["volumes"], run["slices"]) for run in found] == [(10, 12), (8, 9)]
    assert [run["tr_s"] for run in found] == pytest.approx([0.8, 2.01], abs=1e-5)
    for pause in slice(0, 490), slice(4510, 5990), slice(14_045, None):
        np.testing.assert_allclose(output.samples[pause], decimate(block.raw)[pause], atol=1e-9)
        assert not output.flags[pause].any()
    for late in slice(3000, 4490), slice(11_000, 14_030):
        assert rms(error(output.samples, scan)[late]) < 4
        assert is_clean(output.flags[late]).all()


@pytest.mark.parametrize("stop", [8.0, 8.2345, 8.46, 8.987])
def test_nothing_is_injected_when_a_scan_is_aborted(stop):
    whole = simulate(RUN, seconds=10)
    scan = replace(whole, gradient=whole.gradient * (np.arange(10 * RATE) < stop * RATE)[:, None])
    output, _ = remove_on_host(rack(scan, []))
    unmarked = (output.flags[3500:] & SampleFlag.GRADIENT_LEFT) == 0
    assert np.abs(error(output.samples, scan)[3500:][unmarked]).max() < 25
    assert np.sum(~unmarked) < 15


def test_a_change_of_sequence_without_a_pause_is_learnt():
    scan = simulate(Run(1, 8, slices=14, gap=0.013), Run(9, 16, tr=1.26, slices=20, gap=0.004))
    output, found = remove_on_host(rack(scan, []))
    assert [run["slices"] for run in found] == [14, 20]
    assert rms(error(output.samples, scan)[10_000:14_000]) < 2.5


def test_a_burst_on_one_lead_stays_out_of_the_template():
    scan = simulate(RUN)
    burst = np.zeros(scan.clean.shape)
    burst[13 * RATE : 14 * RATE, 2] = 1000 * np.random.default_rng(0).standard_normal(RATE)
    output, _ = remove_on_host(rack(scan, [], scan.samples + burst))
    assert rms(error(output.samples, scan)[STEADY, 2]) < 2.5
    assert is_clean(output.flags[STEADY]).all()


def test_output_depends_on_neither_the_blocks_nor_the_future():
    scan = simulate(replace(RUN, volumes=6), seconds=8, clock_ppm=80)
    block = rack(scan, [])
    whole, _ = remove_on_host(block)
    assert is_clean(whole.flags).any()
    stage, outputs = LiveGradientRemover(LAYOUT, OUTPUT, GradientSettings()), []
    sizes = np.random.default_rng(0)
    while len(block):
        part, block = block.split(sizes.choice([0, 1, 4, 4, 7, 60]))
        outputs.append(stage.process(part, final=not len(block)))
        assert outputs[-1].stop / OUTPUT >= part.stop / RATE - 0.0111
    joined = Block.join(outputs)
    np.testing.assert_allclose(joined.samples, whole.samples, atol=1e-6)
    np.testing.assert_array_equal(joined.flags, whole.flags)


def test_a_window_forgets_a_sweep_after_exactly_its_length():
    scan = simulate(RUN)
    blip = np.zeros(scan.clean.shape)
    blip[:, 0] = 100 * np.exp(-(((np.arange(len(blip)) / RATE - 15.25) / 0.02) ** 2))
    outputs = [remove_on_host(rack(scan, [], scan.samples + x), window=4)[0] for x in (0, blip)]
    leakage = (outputs[1].samples - outputs[0].samples)[round(16.25 * OUTPUT) :: OUTPUT, 0]
    np.testing.assert_allclose(leakage[:6], [-24, -24, -24, -24, 0, 0], atol=1)


def test_a_sweep_below_the_correlation_threshold_is_left_out():
    scan = simulate(RUN)
    sway = np.zeros(scan.clean.shape)
    sway[15 * RATE : 16 * RATE] = 500 * np.sin(np.linspace(0, 6 * np.pi, RATE))[:, None]
    block = rack(scan, [], scan.samples + sway)
    plain, strict = (
        rms(
            error(remove_on_host(block, window=8, correlation_threshold=percent)[0].samples, scan)[
                9000:11_000
            ]
        )
        for percent in (0, 95)
    )
    assert strict < plain / 3


def test_correlation_follows_a_slip_within_the_shift_limit():
    whole = simulate(RUN)
    gradient = whole.gradient.copy()
    gradient[14 * RATE :] = whole.gradient[14 * RATE - 3 : -3]
    scan = replace(whole, gradient=gradient)
    output, runs = remove_on_host(rack(scan, []), shift_limit=5)
    assert len(runs) == 1
    assert rms(error(output.samples, scan)[8500:13_000]) < 2.5
    assert is_clean(output.flags[8500:13_000]).all()


def test_skipped_channels_and_missing_samples_pass_as_they_came():
    scan = simulate(RUN)
    block = rack(scan, [], skip=("B",))
    gap = slice(12 * RATE, 12 * RATE + 100)
    block.flags[gap] |= SampleFlag.MISSING.value
    block.raw[gap] = block.samples[gap] = block.raw[gap.start - 1]
    output, _ = remove_on_host(block, skip=("B",))
    raw = decimate(block.raw)
    np.testing.assert_allclose(output.samples[:, 1], raw[:, 1], atol=1e-9)
    np.testing.assert_allclose(output.samples[6000:6025], raw[6000:6025], atol=1e-9)
    assert rms(np.delete(error(output.samples, scan)[STEADY], 1, axis=1)) < 2


@pytest.mark.parametrize("triggers", [None, []], ids=["triggers", "none"])
def test_a_stream_may_end_in_the_middle_of_a_volume(triggers):
    scan = simulate(RUN, seconds=8.515)
    output, _ = remove_on_host(rack(scan, triggers))
    unmarked = is_clean(output.flags[-100:])
    assert unmarked[:-6].all()
    answer = decimate(scan.samples - scan.gradient)[-100:]
    assert np.abs(output.samples[-100:] - answer)[unmarked].max() < 25


def test_warm_up_compiles_all_that_a_scan_needs():
    kernels = gain._kalman_filter, scan_stop._slopes, scan_stop._first_missing_edge
    warm_up()
    assert [len(kernel.signatures) for kernel in kernels] == [1, 1, 1]
    output, _ = remove_on_host(rack(simulate(RUN, seconds=10), []))
    assert is_clean(output.flags).any()
    assert [len(kernel.signatures) for kernel in kernels] == [1, 1, 1]
