import math

import numpy as np

from quietbore.core.block import Block
from quietbore.live.notes import Note, NotePlacer


def placed(notes, arrival):
    """Blocks of 10 samples at 1 kHz. Each note is saved after the 900th."""
    placer, found = NotePlacer(1000), {}
    for number in range(1000):
        for note in notes if number == 900 else ():
            placer.add(note)
        block = placer.place(Block.of(10 * number, np.zeros((10, 1))), arrival(10 * number + 9))
        found |= {event.text: event.index for event in block.events}
    last = placer.place(Block.of(10_000, np.zeros((0, 1))), math.inf)
    return found | {event.text: event.index for event in last.events}


def test_a_note_goes_to_the_sample_of_its_key():
    times = {"early": 40, "past": 52.345, "coming": 59.5, "after the end": 70}
    found = placed([Note(*each) for each in times.items()], lambda sample: 50 + sample / 1000)
    assert list(found) == [f"Note/{text}" for text in times]
    assert list(found.values()) == [0, 2345, 9500, 9999]


def test_a_source_that_keeps_other_time_does_not_move_it():
    found = placed([Note("a", 4.0)], lambda sample: sample / 500)
    assert abs(found["Note/a"] - 2000) <= 50


def test_samples_that_came_late_do_not_pull_it_back():
    def arrival(sample):
        return max(sample / 1000, 2.5 if sample > 2000 else 0)

    assert placed([Note("a", 2.55)], arrival) == {"Note/a": 2550}
