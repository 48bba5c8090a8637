from dataclasses import replace

import numpy as np
import pytest

from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.flags import FLAG_DTYPE
from quietbore.core.layout import Layout
from quietbore.heartbeat.ecg import EcgBeatDetector, EcgTap, event_from_message
from quietbore.protocol.messages import Message, MessageKind
from quietbore.util.errors import QuietboreError
from support.blocks import run_stage
from support.heart import beat_finder, beat_times, detect, ecg_block, plain_ecg


@pytest.mark.parametrize(("step", "shift"), [(1, 0), (2, 1), (20, 5), (32, 5), (255, 8)])
def test_the_tap_sums_groups_aligned_to_sample_zero(step, shift):
    rng = np.random.default_rng(step)
    counts = rng.choice([-(2**23), -7, 3, 2**23 - 1], 1000).astype(np.int32)
    flags = rng.choice([0, 0, 0, 0, 1, 2, 32], 1000).astype(FLAG_DTYPE)
    tap, messages = EcgTap(step), []
    for part in np.split(np.arange(1000), [0, 1, 7, 7, 300]):
        messages += zip(*tap.feed(counts[part], flags[part]), strict=True)
    groups = [slice(stop - step, stop) for stop in range(step, 1001, step)]
    assert messages == [
        (group.stop - 1, sum(counts[group].tolist()) >> shift, sum(set(flags[group].tolist())))
        for group in groups
    ]


def test_the_taps_index_wraps():
    tap, zeros = EcgTap(200), np.zeros(2**20, FLAG_DTYPE)
    indices = np.concatenate([tap.feed(zeros, zeros)[0] for _ in range(17)])
    assert np.array_equal(indices, np.arange(199, 17 * 2**20, 200) % 2**24)


def test_messages_become_events_near_the_given_index():
    beat = Message(MessageKind.BEAT, 2**24 - 10, 600, 200)
    index = 3 * 2**24 - 10
    assert event_from_message(beat, 3 * 2**24 + 700) == Event(Kind.BEAT, index, index + 600, 200)
    assert event_from_message(Message(MessageKind.STATUS, 0xC0), 0) is None


def test_samples_and_other_events_pass_and_cuts_do_not_matter():
    ecg, beats = plain_ecg(1000)
    trigger = Event(Kind.TRIGGER, 5, 5)
    whole = Block.of(0, np.column_stack([np.ones(len(ecg)), ecg]), [trigger])
    layout = Layout(1000, ("Cz", "ECG"), eeg=(0,), ecg=1)
    uncut, cut = (run_stage(EcgBeatDetector(layout), whole, seed) for seed in (None, 1))
    assert np.array_equal(cut.samples, whole.samples)
    assert cut.events == uncut.events
    assert cut.events[0] == trigger
    assert beat_times(cut.events[1:], 1000) == pytest.approx(beats, abs=0.002)


def test_a_beat_travels_in_the_block_where_it_is_known():
    ecg, beats = plain_ecg(1000, 5)
    finder, timely = beat_finder(1000), []
    for start in range(0, len(ecg), 3):
        block = finder.process(replace(ecg_block(ecg[start : start + 3]), start=start))
        timely += [block.start <= event.known < block.stop for event in block.events]
    assert timely == [True] * len(beats)


def test_samples_that_are_not_numbers_are_passed_over():
    ecg, beats = plain_ecg(1000)
    ecg += 20_000
    ecg[5000:5100], ecg[7500] = np.nan, np.inf
    assert beat_times(detect(ecg, 1000), 1000) == pytest.approx(beats, abs=0.002)


def test_without_an_ecg_nothing_is_added():
    block = ecg_block(plain_ecg(50)[0])
    assert EcgBeatDetector(Layout(50, ("Cz",), eeg=(0,))).process(block) is block


def test_too_low_a_rate_is_refused():
    with pytest.raises(QuietboreError, match="sampled at 50 Hz"):
        beat_finder(50)
