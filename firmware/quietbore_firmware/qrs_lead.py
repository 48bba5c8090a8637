"""Decides whether the beats come from a heart, and keeps them back while they do not.

One odd beat proves nothing, for an ectopic beat is odd too. So a beat is only called sound or
doubtful, and it takes a run of either kind to change the verdict on the lead.
"""

from quietbore_firmware.qrs_filter import Peak, between
from quietbore_firmware.qrs_shape import Shape
from quietbore_firmware.rings import Ring
from quietbore_firmware.wire import BEAT, BEAT_WITHDRAWN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from quietbore_firmware.hints import Receiver

_DOUBTFUL_RUN = 3  # beats in a row that put the lead off
_SOUND_RUN = 2  # and on again
_SILENT_SECONDS = 5
_FLUTTER_MS = 350  # waves that repeat faster than this do not vouch for each other


class Lead:
    """Each `announce` is followed by `withdraw`, `confirm` or `let_stand`."""

    def __init__(self, rate: int, shape_length: int, send: "Receiver") -> None:
        self.off = 0
        self._send = send
        self._silent_after = _SILENT_SECONDS * rate
        self._flutter = _FLUTTER_MS * rate // 1000
        self._usual = Shape(shape_length)
        self._has_shape = False
        self._previous = Shape(shape_length)
        self._indices = Ring(_DOUBTFUL_RUN + 1)  # of the latest confirmed beats
        self._qualities = Ring(_DOUBTFUL_RUN)
        self._run = 0  # how many of them speak against `off`
        self._quality = 0
        self._sent = False  # the announced beat has gone out and is not yet confirmed
        self._silence = 0  # ADC samples since a sound beat

    def announce(self, now: int, index: int, quality: int) -> None:
        self._sent = not self.off
        self._quality = quality >> self._run if self._sent else quality
        if self._sent:
            self._send(BEAT, index, between(index, now), self._quality)

    def withdraw(self, now: int, index: int) -> None:
        if self._sent:
            self._send(BEAT_WITHDRAWN, index, between(index, now), 0)
        self._sent = False

    def let_stand(self) -> None:
        """The announced beat cannot be checked."""
        self._sent = False

    def confirm(self, now: int, peak: Peak, usual_interval: int) -> None:
        self._sent = False
        sound = self._is_sound(peak)
        if sound:
            self._silence = 0
        if sound and not self.off:
            self._usual.learn(peak.shape)
            self._has_shape = True
            if self._run and self._is_one_interval(peak, usual_interval):
                self._send_run(now, BEAT_WITHDRAWN)  # the rhythm has no room for them
        self._previous.copy(peak.shape)
        self._indices.push(peak.index)
        self._qualities.push(self._quality)
        self._run = self._run + 1 if sound == bool(self.off) else 0
        if self._run == (_SOUND_RUN if self.off else _DOUBTFUL_RUN):
            self._send_run(now, BEAT if self.off else BEAT_WITHDRAWN)
            self.off ^= 1

    def tick(self, now: int, elapsed: int) -> None:
        self._silence += elapsed
        if self._silence > self._silent_after and not self._sent:
            if not self.off:
                self._send_run(now, BEAT_WITHDRAWN)
            self.off = 1
            self._run = self._silence = 0

    def forget(self) -> None:
        """The ECG was away for long, so the latest beats say nothing about the next."""
        self._run = 0

    def _is_sound(self, peak: Peak) -> bool:
        if peak.stands_out or not self._has_shape or peak.shape.resembles(self._usual):
            return True
        unhurried = between(self._indices.ago(0), peak.index) >= self._flutter
        return unhurried and peak.shape.resembles(self._previous)

    def _is_one_interval(self, peak: Peak, usual_interval: int) -> bool:
        """Whether `peak` follows the last sound beat as if nothing had come between."""
        last_sound = self._indices.ago(self._run)
        interval_before = between(self._indices.ago(self._run + 1), last_sound)
        return 0 < 4 * between(last_sound, peak.index) < 5 * min(usual_interval, interval_before)

    def _send_run(self, now: int, kind: int) -> None:
        while self._run:
            self._run -= 1
            index = self._indices.ago(self._run)
            quality = self._qualities.ago(self._run) if kind == BEAT else 0
            self._send(kind, index, between(index, now), quality)
