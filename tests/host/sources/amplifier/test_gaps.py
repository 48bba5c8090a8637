"""How many samples are lost: by Recorder's block numbers, and by LSL's stamps."""

import numpy as np
import pytest

from quietbore.sources.amplifier.rda import GapCounter
from quietbore.sources.amplifier.stamps import StampClock

RATE, BLOCK = 5000, 100


def counter(last):
    """One that has had 50 blocks, in time, of which `last` is the last."""
    gaps = GapCounter()
    gaps.start(RATE)
    for count in range(1, 51):
        assert gaps.lost_before((last - 50 + count) % 2**32, BLOCK, count / 50) == (0, True)
    return gaps


@pytest.mark.parametrize(
    ("last", "number", "lost"), [(9, 10, 0), (9, 13, 300), (2**32 - 2, 1, 200)]
)
def test_skipped_numbers_are_lost_blocks(last, number, lost):
    assert counter(last).lost_before(number, BLOCK, 1.1) == (lost, True)


@pytest.mark.parametrize("stopped", [False, True])
def test_a_new_numbering_is_timed_by_the_clock(stopped):
    gaps = counter(900)
    if stopped:
        gaps.stop()
    lost, counted = gaps.lost_before(901 * stopped, BLOCK, 4.02)
    assert (lost, counted) == (pytest.approx(3 * RATE, abs=2), False)


def stamped(delays, kept=None, ppm=0):
    """Where each kept block was placed, if its stamps are late by its delay."""
    clock, stretches = StampClock(RATE), []
    for number in range(len(delays)) if kept is None else kept:
        indices = number * BLOCK + np.arange(BLOCK)
        stamps = 77 + indices / RATE * (1 + ppm * 1e-6) + delays[number]
        stretches += clock.add(indices[:, None], stamps)
    stretches += clock.flush()
    sent = np.concatenate([each.samples[:, 0] for each in stretches])
    placed = np.concatenate([each.start + np.arange(len(each.samples)) for each in stretches])
    assert len(sent) == BLOCK * len(kept or delays)
    return placed - sent, [each.lost for each in stretches if each.lost]


@pytest.mark.parametrize("ppm", [-300, 0, 300])
@pytest.mark.parametrize("jitter", [0, 0.004, 0.03])
def test_jitter_and_drift_are_no_gap(jitter, ppm):
    shifts, gaps = stamped(np.random.default_rng(1).uniform(0, jitter, 3000), ppm=ppm)
    assert not gaps and not shifts.any()


def test_a_sender_that_is_held_up_and_catches_up_has_lost_nothing():
    delays = np.r_[np.zeros(100), np.arange(0.3, 0, -BLOCK / RATE), np.zeros(100)]
    assert not stamped(delays)[1]


@pytest.mark.parametrize("missing", [1, 3, 400])
@pytest.mark.parametrize("after", [5, 100])
def test_a_gap_in_the_stamps_is_found_to_within_their_jitter(missing, after):
    delays = np.random.default_rng(2).uniform(0, 0.001, 100 + missing + after)
    shifts, gaps = stamped(delays, [*range(100), *range(100 + missing, len(delays))])
    assert len(gaps) == 1 and np.abs(shifts).max() <= 0.001 * RATE
