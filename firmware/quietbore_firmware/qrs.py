"""The QRS detector: it takes ECG messages and reports beats."""

from quietbore_firmware import wire
from quietbore_firmware.qrs_filter import QrsFilter
from quietbore_firmware.qrs_lead import LeadMonitor
from quietbore_firmware.qrs_rules import QrsRules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from quietbore_firmware.hints import Receiver

_UNTRUSTED = wire.LEARNING | wire.STOPPED | wire.CLIPPED | wire.MISSING
_MAX_BRIDGED = 2  # lost messages in a row that are filled in: more could hide an R wave
_RAILED_SECONDS = 2  # of clipping, after which the flag is ignored; no beat is found until then


class QrsDetector:
    """Keeps lost and flagged samples away from the filter and the rules.

    `rate` is the ADC's and `step` the ADC samples in each ECG value. `send` is given the
    fields of each BEAT and BEAT_WITHDRAWN message. `lead_off` is 1 while no heartbeat shows.
    """

    def __init__(self, rate: int, step: int, send: "Receiver") -> None:
        self.lead_off = 0
        self._step = step
        self._filter = QrsFilter(rate, step)
        self._lead = LeadMonitor(rate, self._filter.shape_length, send)
        self._rules = QrsRules(rate, step, self._filter, self._lead)
        self._expected = -1
        self._clipped_for = 0
        self._railed_after = _RAILED_SECONDS * rate

    def feed(self, index: int, value: int, flags: int) -> None:
        step = self._step
        if index != self._expected:
            self._bridge(index, value, flags)
        self._expected = (index + step) & wire.INDEX_MASK

        # CLIPPED covers all channels. If it never clears, the cause is an electrode stuck
        # at the rail and not a gradient, and that must not cost every other channel its beats.
        if not flags & wire.CLIPPED:
            self._clipped_for = 0
        elif self._clipped_for < self._railed_after:
            self._clipped_for += step
        else:
            flags ^= wire.CLIPPED

        if flags & _UNTRUSTED:
            self._interrupt(step)
        else:
            self._advance(index, value)

    def _bridge(self, index: int, value: int, flags: int) -> None:
        """Fill in a message or two that the link lost, or else start afresh after the gap."""
        gap = (index - self._expected) & wire.INDEX_MASK
        if self._expected < 0 or gap > _MAX_BRIDGED * self._step or flags & _UNTRUSTED:
            self._interrupt(gap)
            return
        while gap >= self._step:
            self._advance((index - gap) & wire.INDEX_MASK, value)
            gap -= self._step

    def _interrupt(self, length: int) -> None:
        self._filter.interrupt()
        self._rules.interrupt(length)

    def _advance(self, index: int, value: int) -> None:
        if self._filter.feed(index, value):
            self._rules.classify(index, self._filter.peak)
        self._rules.tick(index)
        self._lead.tick(index, self._step)
        self.lead_off = self._lead.off
