"""The clock lock with 20 ns of jitter and short TRs.

With a reference it runs at its real 60 MHz. On triggers alone it runs at 10 MHz, which is quicker
to simulate and six times coarser.
"""

import numpy as np
import pytest

from quietbore.protocol.registers import RATES, ClockSource, LockState
from quietbore_sim.hdl.clock import run_clock

REFERENCE = (0, "reference", 10e6)
TR = 0.03001  # 480.16 samples at 16 kHz


def run(script, *, ppm=100, adc_rate=0):
    clock_hz = 60e6 if any(action == "reference" for _, action, _ in script) else 10e6
    rows = run_clock(script, ppm=ppm, adc_rate=adc_rate, clock_hz=clock_hz, min_tr=0.008)
    half_period = clock_hz // (2 * 2.048e6)
    assert (rows.shortest[-1], rows.longest[-1]) == (half_period, half_period + 1), "a glitch"
    return rows


def volumes(start, count, tr=TR, action="trigger"):
    return [(start + tr * n, action, 0) for n in range(count)]


def wander(rows, adc_rate=0):
    """The sampling phase's greatest distance from its mean, in ns."""
    phase = np.unwrap(rows.samples % 1, period=1) * 1e9 / RATES[adc_rate]
    return np.abs(phase - phase.mean()).max()


def locked_to(source, rows):
    return np.all((rows.state == LockState.LOCKED) & (rows.source == source))


@pytest.mark.parametrize("ppm", [-100, 100])
def test_the_reference_holds_the_phase_within_50_ns(ppm):
    rows = run([REFERENCE, (0.01, "look", 0), *volumes(0.23, 20, 0.002)], ppm=ppm)
    assert (rows.state[0], rows.present[0]) == (LockState.ACQUIRING, 1)
    assert locked_to(ClockSource.REFERENCE, rows[1:])
    assert wander(rows[1:]) < 50
    assert rows.ppb[-1] == pytest.approx(1e9 / (1 + ppm / 1e6) - 1e9, abs=100)


def test_a_lost_reference_is_held_and_found_again_with_no_step_in_phase():
    gap = [(0.305, "reference", 0), (0.40503, "reference", 10e6)]
    rows = run([REFERENCE, *gap, *volumes(0.3, 26, 0.01, "look")])
    assert np.all((rows.state[1:11] == LockState.HOLDING) & (rows.present[1:11] == 0))
    assert len(set(rows.ppb[1:11])) == 1
    assert locked_to(ClockSource.REFERENCE, rows[[0, -1]])
    assert wander(rows) < 50


@pytest.mark.parametrize("hertz", [9.9e6, 10.1e6])
def test_a_reference_at_the_wrong_frequency_is_not_followed(hertz):
    rows = run([(0, "reference", hertz), (0.01, "look", 0)])
    assert (rows.present[0], rows.state[0], rows.ppb[0]) == (0, LockState.FREE, 0)


@pytest.mark.parametrize(
    ("ppm", "adc_rate", "tr"),
    [(100, 0, TR), (-100, 0, 0.02999), (-100, 1, 0.04003), (100, 2, 0.05003)],
)
def test_triggers_alone_make_the_tr_the_nearest_whole_number_of_samples(ppm, adc_rate, tr):
    rows = run(volumes(0.001, 11, tr), ppm=ppm, adc_rate=adc_rate)
    nearest = round(tr * RATES[adc_rate] * (1 + ppm / 1e6))
    assert np.diff(rows.samples[2:]) == pytest.approx(nearest, abs=0.01)
    assert wander(rows[2:], adc_rate) < 500
    assert locked_to(ClockSource.TRIGGERS, rows[4:])


def test_lost_and_stray_triggers_and_a_pause_do_not_kick_the_clock():
    first = volumes(0.001, 14)
    del first[5]
    halfway, just_before = 0.001 + 8.5 * TR, 0.001 + 10.9 * TR
    strays = [(halfway, "trigger", 0), (just_before, "trigger", 0)]
    rows = run([*first, *strays, (0.47, "look", 0), *volumes(0.48002, 5)])
    # One cycle in so short a TR is already 3 ppm. A kick would be hundreds.
    assert np.ptp(rows.ppb[3:]) < 10_000
    assert wander(rows[np.isin(rows.time.round(6), [round(at, 6) for at, *_ in first[2:]])]) < 500
    assert rows.state[-6] == LockState.HOLDING
    assert wander(rows[-5:]) < 500
    assert locked_to(ClockSource.TRIGGERS, rows[-1:])


def test_a_run_with_another_tr_is_locked_to():
    rows = run(volumes(0.001, 4) + volumes(0.13, 7, 0.025))
    assert np.diff(rows.samples[-4:]) == pytest.approx(400, abs=0.01)
    assert locked_to(ClockSource.TRIGGERS, rows[-1:])


def test_slice_triggers_leave_the_clock_alone():
    rows = run(volumes(0.001, 30, 0.00301))
    assert np.all((rows.ppb == 0) & (rows.state == LockState.FREE))


def test_slice_triggers_with_a_gap_lock_by_each_volumes_first():
    rows = run([each for at, *_ in volumes(0.001, 6) for each in volumes(at, 4, 0.00301)])
    assert wander(rows[8::4]) < 500
    assert locked_to(ClockSource.TRIGGERS, rows[-1:])


def test_the_source_can_be_forced_and_is_otherwise_the_best_there_is():
    def after_five_volumes(start, action, value):
        return [(start, action, value), *volumes(start + 0.002, 5, 0.010002)]

    steps = [
        ("source", ClockSource.AUTO, ClockSource.REFERENCE),
        ("source", ClockSource.TRIGGERS, ClockSource.TRIGGERS),
        ("source", ClockSource.FREE, ClockSource.FREE),
        ("source", ClockSource.AUTO, ClockSource.REFERENCE),
        ("reference", 0, ClockSource.TRIGGERS),
        ("source", ClockSource.REFERENCE, ClockSource.TRIGGERS),
    ]
    script = [e for n, step in enumerate(steps) for e in after_five_volumes(0.055 * n, *step[:2])]
    rows = run([REFERENCE, *script])[4::5]
    assert list(rows.source) == [source for *_, source in steps]
    assert rows.ppb[2] == 0
    assert rows.state[-1] == LockState.HOLDING


def test_a_tr_that_needs_more_than_the_pull_range_leaves_the_clock_free():
    rows = run(volumes(0.001, 7, 0.01002))
    assert np.all((rows.ppb == 0) & (rows.state == LockState.FREE))
