"""Heartbeats by a voltage threshold (MagLink RT manual, 2.6.1.1, 2.6.1.2 and 2.6.1.11)."""

from quietbore_firmware import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from quietbore_firmware.hints import Receiver

_UNTRUSTED = wire.LEARNING | wire.STOPPED | wire.MISSING
_MAX_WAVE_SECONDS = 2  # a longer stay past the threshold is a shift of the baseline
_SILENT_SECONDS = 4  # beyond the refractory time, after which the lead counts as off
_QUALITY = 255  # the method has no measure of quality


class ThresholdDetector:
    """Marks the greatest value between two crossings of `threshold`, or the least if `negative`.

    The threshold is in ADC counts, offset included. The rest is as in `QrsDetector`.
    """

    def __init__(
        self,
        rate: int,
        step: int,
        send: "Receiver",
        threshold: int,
        negative: int,
        refractory_ms: int,
    ) -> None:
        self.lead_off = 0
        self._step = step
        self._send = send
        self._sign = -1 if negative else 1
        self._level = self._sign * _as_ecg_value(threshold, step)
        self._refractory = refractory_ms * rate // 1000
        self._max_wave = _MAX_WAVE_SECONDS * rate
        self._silent_after = self._refractory + _SILENT_SECONDS * rate
        self._since_beat = self._refractory
        self._expected = -1
        self._armed = False  # the signal was seen short of the threshold
        self._width = 0  # of the wave so far, in ADC samples
        self._top = self._top_age = 0

    def feed(self, index: int, value: int, flags: int) -> None:
        step = self._step
        gap = (index - self._expected) & wire.INDEX_MASK if self._expected >= 0 else 0
        self._expected = (index + step) & wire.INDEX_MASK
        self._since_beat = min(self._since_beat + gap + step, self._silent_after)
        self._top_age += step if self._width else 0
        value *= self._sign
        if gap or flags & _UNTRUSTED or self._width > self._max_wave:
            self._armed, self._width = False, 0
        elif value <= self._level:
            if self._width and self._since_beat - self._top_age >= self._refractory:
                self._report(index)
            self._armed, self._width = True, 0
        elif self._armed:
            if value > self._top or not self._width:
                self._top, self._top_age = value, 0
            self._width += step
        self.lead_off = int(self._since_beat == self._silent_after)

    def _report(self, now: int) -> None:
        self._since_beat = self._top_age
        age = self._top_age + self._step // 2  # to the middle of the samples that were summed
        self._send(wire.BEAT, (now - age) & wire.INDEX_MASK, age, _QUALITY)


def _as_ecg_value(counts: int, step: int) -> int:
    """What the FPGA sends for a steady input: the sum of `step` samples, shifted to fit 24 bits."""
    divisor = 1
    while divisor < step:
        divisor *= 2
    return counts // divisor * step + counts % divisor * step // divisor
