import numpy as np

from quietbore.dsp.median import median_in_place


def test_it_is_numpys_median_of_the_first_values():
    random = np.random.default_rng(0)
    for count in range(1, 70):
        for values in random.standard_normal(70), random.integers(3, size=70).astype(float):
            expected = np.median(values[:count])
            assert median_in_place(values, count) == expected
