"""Fixed buffers of the latest integers."""

from array import array


class Ring:
    """The latest `length` values."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.values = array("i", [0] * length)
        self._oldest = 0

    def push(self, value: int) -> int:
        """Replace the oldest value, and return it."""
        at = self._oldest
        oldest = self.values[at]
        self.values[at] = value
        self._oldest = (at + 1) % self.length
        return oldest

    def ago(self, count: int) -> int:
        """The value pushed `count` pushes before the latest."""
        return self.values[self._oldest - 1 - count]

    def fill(self, value: int) -> None:
        for at in range(self.length):
            self.values[at] = value

    def median(self) -> int:
        """The upper median, by counting, because sorting would allocate."""
        median = 0
        for value in self.values:
            below = 0
            for other in self.values:
                if other < value:
                    below += 1
            if below <= self.length // 2 and value > median:
                median = value
        return median


class Boxcar:
    """A moving sum. As a filter, it has a null at one over its length."""

    def __init__(self, length: int) -> None:
        self.length = length
        self._ring = Ring(length)
        self._total = 0

    def add(self, value: int) -> int:
        self._total += value - self._ring.push(value)
        return self._total

    def clear(self) -> None:
        self._ring.fill(0)
        self._total = 0
