import numpy as np
import pytest

from quietbore.core.block import Block
from quietbore.sources.amplifier.scanner_marker import ScannerMarker
from quietbore_sim.scan import Run, simulate_scan
from support.amplifier import within

RATE = 5000
SCAN = simulate_scan(seconds=20, rate=RATE, channels=5, runs=[Run(6, 12)], pulse=False)
SAMPLES, VOLUMES = SCAN.samples, SCAN.triggers.tolist()
# Each is as steady as the scanner, and so falls on the same part of every volume.
OTHERS = [(at, "SyncStatus/Sync On") for at in range(123, len(SAMPLES), 2 * RATE)]
OTHERS += [(at, "Stimulus/S  1") for at in range(777, len(SAMPLES), RATE)]


def found(markers, size=100, wanted="", late=0):
    finder, events = ScannerMarker(SCAN.layout, np.ones(5), list(range(5)), wanted), []
    for start in range(0, len(SAMPLES), size):
        block = Block.of(start, SAMPLES[start : start + size])
        due = sorted(
            (start - late + row, text) for row, text in within(markers, start - late, size)
        )
        events += finder.triggers(block, due)
    return finder, events


def named(samples, text="Response/R128"):
    return [(at, text) for at in samples]


@pytest.mark.parametrize("text", ["Response/R128", "Volume/V  1", "Toggle/T  1"])
def test_it_is_found_among_others_and_then_triggers_at_once(text):
    others = OTHERS if text != "Toggle/T  1" else OTHERS[:10]
    finder, events = found([*others, *named(VOLUMES, text)])
    assert finder.name == text and not finder.jitters
    assert [event.index for event in events] == VOLUMES
    assert all(event.known == event.index for event in events[4:])


def test_the_triggers_do_not_depend_on_the_blocks():
    markers = [*OTHERS, *named(VOLUMES)]
    assert found(markers, 37)[1] == found(markers, RATE)[1]


@pytest.mark.parametrize(("jitter", "late"), [(10, 0), (0, 1500)])
def test_markers_that_jitter_or_come_late_are_placed_on_the_artifact(jitter, late):
    errors = np.random.default_rng(0).integers(-jitter, jitter + 1, len(VOLUMES))
    finder, events = found(named((VOLUMES + errors).tolist()), late=late)
    assert finder.jitters == bool(jitter)
    assert np.ptp(np.subtract([event.index for event in events], VOLUMES)) == 0
    assert all(event.known > event.index for event in events)


def test_neither_the_clocks_marker_nor_stimuli_at_random_are_taken():
    stimuli = np.random.default_rng(3).integers(0, len(SAMPLES), 25).tolist()
    finder, events = found([*OTHERS[:10], *named(stimuli, "Stimulus/S  2")])
    assert finder.name is None and not events


def test_a_customary_name_is_not_enough_without_the_artifact():
    assert not found(named(range(100, 5 * RATE, RATE)))[1]


def test_the_users_choice_is_obeyed():
    chosen = np.add(VOLUMES, 50).tolist()
    _, events = found([*named(VOLUMES), *named(chosen, "Stimulus/S  9")], wanted="S  9")
    assert [event.index for event in events] == chosen
