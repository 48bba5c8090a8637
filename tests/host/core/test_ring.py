import numpy as np
import pytest

from quietbore.core.ring import RingBuffer


@pytest.mark.parametrize(("first", "spare"), [(0, 0), (1003, 0), (5, 9)])
def test_it_reads_as_a_plain_array_does(first, spare):
    rng = np.random.default_rng(0)
    ring, plain = RingBuffer(20, 3, first=first, spare=spare), np.zeros((first, 3))
    for count in rng.integers(0, 21, 200):
        rows = rng.normal(size=(count, 3))
        ring.append(rows)
        plain = np.concatenate([plain, rows])
        assert (ring.start, ring.stop) == (max(len(plain) - 20, first), len(plain))
        start, stop = np.sort(rng.integers(ring.start, ring.stop + 1, 2))
        np.testing.assert_array_equal(ring.read(start, stop), plain[start:stop])
        np.testing.assert_array_equal(ring.read(start, stop, [2, 0]), plain[start:stop, [2, 0]])
        indices = rng.permutation(np.arange(ring.start, ring.stop))
        np.testing.assert_array_equal(ring.at(indices), plain[indices])


def test_rows_before_the_first_are_zeros():
    ring = RingBuffer(5, dtype=np.uint16)
    ring.append(np.array([7, 8]))
    rows = ring.read(-2, 2)
    assert (rows.tolist(), rows.dtype) == ([0, 0, 7, 8], np.uint16)


def test_a_frozen_view_outlasts_the_spare_rows():
    ring = RingBuffer(5, spare=3)
    ring.append(np.arange(7))
    frozen = ring.frozen()
    ring.append(np.full(3, -1))
    assert frozen.read(frozen.start, frozen.stop).tolist() == [2, 3, 4, 5, 6]
