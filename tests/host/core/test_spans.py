import itertools

import numpy as np

from quietbore.core.spans import true_spans


def test_every_short_mask_against_a_plain_search():
    for length in range(7):
        for mask in itertools.product([False, True], repeat=length):
            runs = itertools.groupby(range(length), mask.__getitem__)
            indices = [list(run) for value, run in runs if value]
            expected = [(100 + run[0], 101 + run[-1]) for run in indices]
            assert true_spans(np.array(mask, bool), 100) == expected
