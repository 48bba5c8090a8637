"""Decides whether the beats come from a heart, and keeps them back while they do not.

One odd beat proves nothing, for an ectopic beat is odd too. So a beat is only called valid or
doubtful, and it takes a run of either kind to change the verdict on the lead.
"""

from quietbore_firmware.qrs_filter import Peak, between
from quietbore_firmware.qrs_shape import Shape
from quietbore_firmware.rings import Ring
from quietbore_firmware.wire import BEAT, BEAT_WITHDRAWN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from quietbore_firmware.hints import Receiver

_DOUBTFUL_RUN = 3  # beats in a row that put the lead off: fewer would do so for ectopic beats
_VALID_RUN = 2  # and on again: fewer recovers sooner, and on noise more often
_SILENT_SECONDS = 5  # with no valid beat, the lead is off: shorter would take a pause for that
# Similar waves closer than this do not validate each other. Longer also doubts a fast heart.
_FLUTTER_MS = 350


class LeadMonitor:
    """Each `report` is followed by `withdraw`, `confirm` or `keep_unchecked`."""

    def __init__(self, rate: int, shape_length: int, send: "Receiver") -> None:
        self.off = 0
        self._send = send
        self._silent_after = _SILENT_SECONDS * rate
        self._flutter = _FLUTTER_MS * rate // 1000
        self._template = Shape(shape_length)
        self._has_shape = False
        self._previous = Shape(shape_length)
        self._indices = Ring(_DOUBTFUL_RUN + 1)  # of the latest confirmed beats
        self._qualities = Ring(_DOUBTFUL_RUN)
        self._run = 0  # how many of them contradict `off`
        self._quality = 0
        self._sent = False  # the reported beat has gone out and is not yet confirmed
        self._silence = 0  # ADC samples since a valid beat

    def report(self, now: int, index: int, quality: int) -> None:
        self._sent = not self.off
        self._quality = quality >> self._run if self._sent else quality
        if self._sent:
            self._send(BEAT, index, between(index, now), self._quality)

    def withdraw(self, now: int, index: int) -> None:
        if self._sent:
            self._send(BEAT_WITHDRAWN, index, between(index, now), 0)
        self._sent = False

    def keep_unchecked(self) -> None:
        """The reported beat cannot be checked."""
        self._sent = False

    def confirm(self, now: int, peak: Peak, usual_interval: int) -> None:
        self._sent = False
        valid = self._is_valid(peak)
        if valid:
            self._silence = 0
        if valid and not self.off:
            self._template.learn(peak.shape)
            self._has_shape = True
            if self._run and self._is_one_interval(peak, usual_interval):
                self._send_run(now, BEAT_WITHDRAWN)  # the rhythm has no room for them
        self._previous.copy(peak.shape)
        self._indices.push(peak.index)
        self._qualities.push(self._quality)
        self._run = self._run + 1 if valid == bool(self.off) else 0
        if self._run == (_VALID_RUN if self.off else _DOUBTFUL_RUN):
            self._send_run(now, BEAT if self.off else BEAT_WITHDRAWN)
            self.off ^= 1

    def tick(self, now: int, elapsed: int) -> None:
        self._silence += elapsed
        if self._silence > self._silent_after and not self._sent:
            if not self.off:
                self._send_run(now, BEAT_WITHDRAWN)
            self.off = 1
            self._run = self._silence = 0

    def reset_run(self) -> None:
        """The ECG was away for long, so the latest beats say nothing about the next."""
        self._run = 0

    def _is_valid(self, peak: Peak) -> bool:
        if peak.stands_out or not self._has_shape or peak.shape.resembles(self._template):
            return True
        slow_enough = between(self._indices.ago(0), peak.index) >= self._flutter
        return slow_enough and peak.shape.resembles(self._previous)

    def _is_one_interval(self, peak: Peak, usual_interval: int) -> bool:
        """Whether `peak` follows the last valid beat as if nothing had come between."""
        last_valid = self._indices.ago(self._run)
        interval_before = between(self._indices.ago(self._run + 1), last_valid)
        return 0 < 4 * between(last_valid, peak.index) < 5 * min(usual_interval, interval_before)

    def _send_run(self, now: int, kind: int) -> None:
        while self._run:
            self._run -= 1
            index = self._indices.ago(self._run)
            quality = self._qualities.ago(self._run) if kind == BEAT else 0
            self._send(kind, index, between(index, now), quality)
