"""Head movements are marked, and large brain events are not."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from quietbore.core.flags import SampleFlag
from quietbore_sim.scoring import marked_samples, score
from support.pulse_cleaning import RATE, band_passed, clean, rms, subject

both_modes = pytest.mark.parametrize("live", [False, True], ids=["offline", "live"])
MOVEMENTS = 24, 38


@functools.cache
def moved(live):
    scan = subject(head_movements=MOVEMENTS)
    return scan, clean(scan, live=live)


def marked(cleaned):
    spans = [span for span in cleaned.found.bad if span.reason == "movement"]
    return marked_samples(spans, RATE, len(cleaned.samples))


def flagged(cleaned):
    return (cleaned.flags & SampleFlag.MOVEMENT.value) > 0


@both_modes
def test_each_movement_is_marked_and_nothing_far_from_one(live):
    scan, cleaned = moved(live)
    assert marked(cleaned)[np.abs(scan.movement).max(axis=1) > 50].all()
    times = np.arange(len(cleaned.samples))[marked(cleaned), None] / RATE
    starts, ends = scan.movement_spans.T
    assert ((times > starts - 1.5) & (times < ends + 2.5)).any(axis=1).all()


@both_modes
def test_what_is_left_unmarked_round_a_movement_is_clean(live):
    scan, cleaned = moved(live)
    result = score(scan, lambda _: (cleaned.samples, cleaned.found.bad))
    assert result.false_per_minute == 0
    assert result.error < 0.2 * rms(scan.pulse[:, scan.eeg])


def test_live_samples_carry_the_flag_from_early_in_each_movement():
    scan, cleaned = moved(True)
    power = np.sum(scan.movement**2, axis=1)
    for start, end in np.round(RATE * scan.movement_spans).astype(int):
        assert power[start:end][flagged(cleaned)[start:end]].sum() > 0.9 * power[start:end].sum()
    assert marked(cleaned)[flagged(cleaned)].all()


@both_modes
@pytest.mark.parametrize(
    ("kind", "microvolts", "onsets"),
    [
        ("seizure", 300, [18]),
        ("blink", 300, np.arange(18, 27, 0.7)),
        ("spike run", 200, [18, 21, 24]),
    ],
    ids=["seizure", "blinks", "spikes"],
)
def test_a_large_event_is_neither_marked_nor_learnt(kind, microvolts, onsets, live):
    scan, plain = still(live)
    repeats = scan.repeats(kind, onsets)
    repeats = replace(repeats, wave=repeats.wave * microvolts / np.abs(repeats.wave).max())
    eventful = scan.with_events({kind: repeats})
    cleaned = clean(eventful, live=live)
    assert cleaned.found.bad == plain.found.bad
    assert not flagged(cleaned).any()

    added, change = (
        band_passed(each[:, scan.eeg], 1, 100)
        for each in (eventful.clean - scan.clean, cleaned.samples - plain.samples)
    )
    assert np.sum(change * added) / np.sum(added**2) > (0.75 if kind == "blink" else 0.8)
    # Had it been learnt, it would be subtracted from the beats that follow.
    after = slice(28 * RATE, -RATE)
    usual = band_passed((plain.samples - scan.clean)[:, scan.eeg], 1, 100)[after]
    assert rms(usual + change[after]) < 1.25 * rms(usual)


@functools.cache
def still(live):
    scan = subject(seconds=36)
    return scan, clean(scan, live=live)
