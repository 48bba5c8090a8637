"""A recursive filter for short blocks, on which SciPy spends most of its time checking them."""

from __future__ import annotations

import numpy as np

from quietbore.core.block import Samples
from quietbore.util.jit import kernel


class IirFilter:
    """SciPy's second-order `sections`, run over successive blocks of shape (time, channel).

    `state` is `sosfilt`'s, of shape (section, 2, channel), and starts at zero.
    """

    def __init__(self, sections: Samples, channels: int) -> None:
        self.sections = np.ascontiguousarray(sections, float)
        self.state = np.zeros((len(sections), 2, channels))

    def __call__(self, samples: Samples) -> Samples:
        filtered = np.array(samples, float, order="C")
        _filter_in_place(self.sections, self.state, filtered)
        return filtered


def running_sum(samples: Samples) -> Samples:
    """`np.cumsum` down the rows, which NumPy does a column at a time, several times slower."""
    return IirFilter(np.array([[1, 0, 0, 1, -1, 0]]), samples.shape[1])(samples)


@kernel(nogil=True)
def _filter_in_place(sections: Samples, state: Samples, samples: Samples) -> None:
    for row in samples:
        for number, (b0, b1, b2, _, a1, a2) in enumerate(sections):
            first, second = state[number, 0], state[number, 1]
            for column in range(len(row)):
                given = row[column]
                row[column] = output = b0 * given + first[column]
                first[column] = b1 * given - a1 * output + second[column]
                second[column] = b2 * given - a2 * output
