import numpy as np

from quietbore.core.block import Block
from quietbore.core.diagnostics import SourceStatus
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.spans import BadRange
from quietbore.live.messages import Cleaned
from quietbore.live.monitor import history
from quietbore.live.monitor.history import History

RATE, OUTPUT_RATE = 5000, 500


def slow(times):
    return 50 * np.sin(2 * np.pi * 7 * times)[:, None]


def filled(tenths, lost=()):
    """The raw signal also has 10 mV at 510 Hz, which plain decimation would show as alpha."""
    kept = History(Layout(RATE, ("Cz",), (0,)), OUTPUT_RATE)
    for tenth in range(tenths):
        times = (500 * tenth + np.arange(500)) / RATE
        if tenth not in lost:
            fast = 1e4 * np.sin(2 * np.pi * 510 * times)[:, None]
            kept.add_raw(Block.of(500 * tenth, slow(times) + fast))
        bad = [BadRange("clipping", 50 * tenth, 50 * tenth + 50)]
        kept.add_cleaned(Cleaned(Block.of(50 * tenth, slow(times[::10])), bad), SourceStatus())
    return kept


def test_raw_is_on_time_and_not_aliased_before_and_after_a_gap():
    kept = filled(40, lost=range(15, 20))
    raw, truth = kept.read("raw", 0, 2100), slow(np.arange(2100) / OUTPUT_RATE)
    for part in slice(10, 740), slice(1010, kept.held()[1]):
        np.testing.assert_allclose(raw[part], truth[part], atol=0.7)
    assert np.isnan(raw[750:1000]).all() and np.isnan(raw[2000:]).all()
    np.testing.assert_allclose(kept.read("cleaned", 0, 2000), truth[:2000], atol=1e-4)


def test_memory_is_bounded_and_no_sample_outlasts_its_mark(monkeypatch):
    monkeypatch.setattr(history, "MAX_BYTES", 2 * 4 * 1000)
    monkeypatch.setattr(history, "MARKS_AT_ONCE", 8)
    kept = filled(100)
    assert kept.held()[0] == 4000
    rows = kept.read("cleaned", 3990, 4010)
    assert np.isnan(rows[:10]).all()
    np.testing.assert_allclose(rows[10:], slow(np.arange(4000, 4010) / OUTPUT_RATE), atol=1e-4)
    onsets, since = [], 0
    while (answer := kept.marks(since))[0]:
        onsets, since = onsets + [mark.onset for mark in answer[0]], answer[1]
    np.testing.assert_allclose(onsets[-20:], np.arange(80, 100) / 10)
    assert len(onsets) <= 21


def test_an_amplifiers_routine_markers_do_not_crowd_the_page():
    texts = "SyncStatus/Sync On", "SyncStatus/Sync Off", "BAD_blink/", "Note/bad signal"
    events = [Event(Kind.MARKER, 5, 5, 200, text) for text in texts]
    events += [Event(Kind.RESPONSE, 5, 5, 128), Event(Kind.TRIGGER, 5, 5)]
    kept, status = filled(0), SourceStatus(scanner_marker="Response/R128")
    kept.add_cleaned(Cleaned(Block.of(0, np.zeros((50, 1)), events), []), status)
    assert kept.marks(0)[0] == [
        ("marker", "SyncStatus/Sync Off", 0.01, 0.2),
        ("bad", "blink", 0.01, 0.2),
        ("marker", "Note/bad signal", 0.01, 0.2),
        ("trigger", "", 0.01, 0),
    ]
