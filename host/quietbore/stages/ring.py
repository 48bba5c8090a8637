"""Indexing a ring buffer."""

import numpy as np
from numpy.typing import NDArray


def ring_places(first: int, stop: int, size: int) -> slice | NDArray[np.intp]:
    """Where a ring of `size` rows keeps these samples: a slice, unless they wrap round."""
    place = first % size
    if 0 <= stop - first <= size - place:
        return slice(place, place + stop - first)
    return np.arange(first, stop) % size
