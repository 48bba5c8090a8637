import pytest

from quietbore.core.events import Event, Kind, standing_beats


@pytest.mark.parametrize(
    ("index", "stands"), [(100, False), (100.4, False), (99.1, False), (101, True), (99, True)]
)
def test_a_withdrawal_reaches_less_than_a_sample(index, stands):
    beat = Event(Kind.BEAT, 100, 110)
    assert standing_beats([beat, Event(Kind.BEAT_WITHDRAWN, index, 120)]) == [beat] * stands


def test_a_beat_reported_again_after_its_withdrawal_stands_whatever_the_order_given():
    again = Event(Kind.BEAT, 100, 130)
    events = [again, Event(Kind.BEAT_WITHDRAWN, 100, 120), Event(Kind.BEAT, 100, 110)]
    assert standing_beats(events) == [again]


def test_beats_and_ppg_peaks_from_sample_zero_on_come_in_order_of_time():
    late, peak = Event(Kind.BEAT, 0, 900), Event(Kind.PULSE_PEAK, 300, 310)
    events = [Event(Kind.BEAT, -2, 5), Event(Kind.TRIGGER, 200, 200), peak, late]
    assert standing_beats(events) == [late, peak]
