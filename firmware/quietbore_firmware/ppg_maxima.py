"""The local maxima of a PPG: where each one is, and how steeply the wave rose to it."""

from quietbore_firmware.rings import Boxcar, Ring
from quietbore_firmware.wire import INDEX_MASK

MAX_AMPLITUDE = 1 << 19  # of a value, either side of zero
_MIN_RISE = 3  # in counts, and in multiples of the noise: lower finds weaker pulses, and noise


class MaximumFinder:
    """Values come about `hertz` (150 at most) times a second, and indices count `rate`."""

    def __init__(self, rate: int, hertz: int) -> None:
        self.index = 0  # of the latest maximum
        self.rise = 0  # the most that the wave rose in 100 ms on the way there
        self._rate, self._hertz = rate, hertz
        # At 100 Hz these two null 50 Hz mains, and the alias of 60 Hz.
        self._wide, self._pair = Boxcar((hertz + 19) // 20), Boxcar(2)
        self._gain = 2 * self._wide.length
        self._recent = Ring((hertz + 9) // 10)
        self._max_gap = max(rate // 10, 2 * rate // hertz)
        self._previous_index = -1
        self._value = self._slope = self._smooth = 0
        self._noise = 0  # 16 times the mean second difference
        self._trough = self._top = self._before = self._after = 0
        self._top_index = self._since_top = self._steepest = 0

    def feed(self, index: int, value: int) -> bool:
        """Whether this value completes a maximum."""
        gap = (index - self._previous_index) & INDEX_MASK
        if self._previous_index < 0 or gap > self._max_gap:
            self._restart(value)
        slope = value - self._value
        self._noise += abs(slope - self._slope) - (self._noise >> 4)
        self._previous_index, self._value, self._slope = index, value, slope

        before = self._smooth
        smooth = self._smooth = self._pair.add(self._wide.add(value))
        rise = smooth - self._recent.push(smooth)
        if smooth > self._top:
            self._top, self._before = smooth, before
            self._top_index, self._since_top = index, 0
            self._steepest = max(self._steepest, rise)
            return False
        if not self._since_top:
            self._after = smooth
        self._since_top += 1
        fallen = 8 * (self._top - smooth) >= self._top - self._trough
        if not fallen and 4 * self._since_top < self._hertz:
            return False
        found = self._steepest >= _MIN_RISE * self._gain * ((self._noise >> 4) + 1)
        if found:
            self.index, self.rise = self._interpolated(), self._steepest
        self._trough = self._top = smooth
        self._steepest = 0
        return found

    def _interpolated(self) -> int:
        """The vertex of a parabola through the top, less the delay of the smoothing."""
        curvature = 2 * self._top - self._before - self._after
        sixteenths = 8 * (self._after - self._before) // curvature - 8 * self._wide.length
        offset = (sixteenths * self._rate + 8 * self._hertz) // (16 * self._hertz)
        return (self._top_index + offset) & INDEX_MASK

    def _restart(self, value: int) -> None:
        """Go on as if the wave had always been at `value`, so that a gap is not a step."""
        for _ in range(self._wide.length + 1):
            self._smooth = self._pair.add(self._wide.add(value))
        self._recent.fill(self._smooth)
        self._trough = self._top = self._smooth
        self._value, self._slope, self._steepest = value, 0, 0
