"""A median for kernels. Numba takes three seconds to compile `np.median`."""

from quietbore.core.block import Samples
from quietbore.util.jit import kernel


@kernel(nogil=True)
def median_in_place(values: Samples, count: int) -> float:
    """The median of the first `count` values, at least one, which it reorders (Hoare's FIND)."""
    middle, low, high = count // 2, 0, count - 1
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < middle:
            low = left
        if middle < left:
            high = right
    if count % 2:
        return values[middle]
    below = values[0]
    for place in range(1, middle):
        if values[place] > below:
            below = values[place]
    return (below + values[middle]) / 2
