"""Filters the ECG into a moving-window integral with one peak for each QRS, and finds the peaks.

Hamilton rectifies the slope. In the magnet the flow wave can be as steep as the R wave, but it
is never as sharp, so this filter rectifies the curvature. That also removes offset and drift,
which does the work of his rule against baseline shifts.
"""

from quietbore_firmware.qrs_shape import Shape
from quietbore_firmware.rings import Boxcar, Ring
from quietbore_firmware.wire import INDEX_MASK

MIN_RATE = 100  # of the ECG values, in Hz: the range for which lengths are scaled
MAX_RATE = 375
# The second difference's lag: longer passes the flow wave, shorter passes muscle.
_CURVATURE_MS = 20
_INTEGRAL_MS = 80  # about one QRS: longer merges a wide one better, and reports later
_TOP_MS = 8  # the fall that confirms a peak: longer skips more ripples, and reports later
_VALLEY_MS = 200  # searched for quiet before a peak: longer is fooled more by a lull in a burst
# The waveform compared between beats: longer is surer, but takes in the neighbouring waves.
_SHAPE_BEFORE_MS = 120
_SHAPE_AFTER_MS = 180
_SHAPE_STRIDE_MS = 10  # finer is surer and slower; a shape may have 64 points at most
_SURROUNDINGS_MS = 700  # longer gives a steadier mean, and costs memory
# A peak this many times the mean of its surroundings skips the shape check. Lower passes noise.
_CONTRAST = 3
_MAX_CURVATURE = 1 << 20  # keeps the integral under 2^25, which leaves the rules 5 bits


def between(earlier: int, later: int) -> int:
    """ADC samples from one wrapped index to another. It may be negative."""
    return ((later - earlier + 0x800000) & INDEX_MASK) - 0x800000


class Peak:
    """One peak of the moving-window integral."""

    def __init__(self, shape_length: int) -> None:
        self.index = 0  # of the R wave, in ADC samples
        self.height = 0
        self.valley = 0  # the integral's lowest value shortly before
        self.sign = 0  # of the R wave
        self.shape = Shape(shape_length)  # this and the next are set by `QrsFilter.measure_shape`
        self.stands_out = False

    def copy(self, other: "Peak") -> None:
        self.index = other.index
        self.height = other.height
        self.valley = other.valley
        self.sign = other.sign


class QrsFilter:
    """`feed` takes one ECG value, and returns True when `peak` has been replaced."""

    def __init__(self, rate: int, step: int) -> None:
        hertz = min(max(rate // step, MIN_RATE), MAX_RATE)

        def length(milliseconds: int) -> int:
            return (milliseconds * hertz + 500) // 1000

        self._stride = length(_SHAPE_STRIDE_MS)
        self._shape_after = length(_SHAPE_AFTER_MS)
        self.shape_length = length(_SHAPE_BEFORE_MS + _SHAPE_AFTER_MS) // self._stride
        self.peak = Peak(self.shape_length)
        self.integral = 0
        self.polarity = 0  # the sign that the R wave is expected to have
        self._step = step
        self._span = length(_CURVATURE_MS)
        self._input = Ring(2 * self._span + 1)
        self._mains_50 = Boxcar(length(20))
        self._mains_60 = Boxcar(length(17))
        self._rectified = Boxcar(length(_INTEGRAL_MS))
        self._top_wait = length(_TOP_MS)
        self._search_length = self._rectified.length + self._top_wait + 1
        self._curvature = Ring(length(_SURROUNDINGS_MS))
        self._activity = 0  # the sum of that ring's magnitudes
        self._integrals = Ring(length(_VALLEY_MS))
        self._memory = 2 * self._span + self._mains_50.length + self._mains_60.length - 2
        # In ADC samples, with the FPGA's own boxcar.
        self._delay, self._half_more = divmod(self._memory * step + step - 1, 2)
        self.latency = self._delay + self._search_length * step  # at most, R wave to top
        self._top = 0
        self._since_top = self._top_wait
        self._settling = self._memory

    def interrupt(self) -> None:
        """Let nothing fed so far count towards the integral."""
        if self._settling < self._memory:
            self._curvature.fill(0)
            self._activity = 0
            self._rectified.clear()
        self._settling = self._memory
        self._since_top = self._top_wait

    def feed(self, index: int, value: int) -> bool:
        recent = self._input
        recent.push(value)
        curvature = 2 * recent.ago(self._span) - value - recent.ago(2 * self._span)
        curvature = self._mains_60.add(self._mains_50.add(curvature) >> 3) >> 3
        if self._settling:
            self._settling -= 1
            curvature = 0
        curvature = min(max(curvature, -_MAX_CURVATURE), _MAX_CURVATURE)
        self._activity += abs(curvature) - abs(self._curvature.push(curvature))
        previous = self.integral
        integral = self.integral = self._rectified.add(abs(curvature))
        self._integrals.push(integral)

        falling = self._since_top < self._top_wait
        if integral > (self._top if falling else previous):
            self._top = integral
            self._since_top = 0
        elif falling:
            self._since_top += 1
            if self._since_top == self._top_wait:
                self._describe_peak(index)
                return True
        return False

    def valley(self) -> int:
        """The integral's lowest recent value."""
        return min(self._integrals.values)

    def measure_shape(self, now: int, peak: Peak) -> None:
        """Record the shape and contrast of a peak whose R wave was 200 to 600 ms ago."""
        age = (between(peak.index, now) - self._delay + self._step // 2) // self._step
        peak.shape.take(self._curvature, max(age - self._shape_after, 0), self._stride)
        mean_integral = self._activity // self._curvature.length * self._rectified.length
        peak.stands_out = peak.height > _CONTRAST * mean_integral

    def _describe_peak(self, index: int) -> None:
        """Put the R wave at the sharpest point within the integral's window."""
        curvature = self._curvature
        best = best_age = 0
        for age in range(1, self._search_length - 1):
            value = curvature.ago(age)
            # Favouring the usual sign stops the mark from hopping between R and S.
            score = abs(value) * (3 if value * self.polarity > 0 else 2)
            if score > best:
                best, best_age = score, age
        best_age = max(best_age, 1)
        peak = self.peak
        peak.height = self._top
        peak.valley = self.valley()
        peak.sign = 1 if curvature.ago(best_age) > 0 else -1
        age = best_age * self._step + self._fraction(best_age, peak.sign)
        peak.index = (index - self._delay - age) & INDEX_MASK

    def _fraction(self, age: int, sign: int) -> int:
        """ADC samples by which the true extremum, on a parabola, lies before the value at `age`."""
        middle = self._curvature.ago(age)
        drop_before = sign * (middle - self._curvature.ago(age + 1))
        drop_after = sign * (middle - self._curvature.ago(age - 1))
        if drop_before < 0 or drop_after <= 0:
            return 0
        drops = drop_before + drop_after
        halves = (drop_after - drop_before) * self._step // drops + self._half_more
        return (halves + 1) // 2
