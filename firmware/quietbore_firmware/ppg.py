"""Finds the systolic peaks of the finger PPG. It has no settings."""

from quietbore_firmware.ppg_maxima import MaximumFinder
from quietbore_firmware.rings import Ring
from quietbore_firmware.wire import INDEX_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from quietbore_firmware.hints import Receiver

PULSE_PEAK = 20
REFRACTORY_MS = 240  # longer skips more double peaks, and caps the rate (250 a minute)
_DICROTIC_MS = 450  # the reflected wave peaks within this; longer loses more weak premature beats
_LEARN_MS = 2500  # with no pulse, before relearning: shorter adapts sooner, also to a pause
_MAX_INTERVAL_MS = 3000  # a longer one is a gap, and not a slow heart
_MAX_PASSED = 12  # rejected maxima kept for relearning; each costs memory and time
_SINGLE_PEAKED_RUN = 4  # pulses with no dicrotic peak, after which none is expected


class PpgDetector:
    """Takes a maximum for a pulse if it rose about as steeply as the pulses before it.

    Values come about `hertz` times a second, and their indices count `rate` to the second.
    """

    def __init__(self, rate: int, hertz: int, send: "Receiver") -> None:
        self._rate = rate
        self._send = send
        self._maxima = MaximumFinder(rate, hertz)
        self._intervals = Ring(5)
        self._passed_at = Ring(_MAX_PASSED)  # the maxima passed over since the last pulse
        self._passed_rise = Ring(_MAX_PASSED)
        self._passed = 0
        self._single_peaked = 0  # pulses since a sizeable maximum was passed over
        self._level = 0  # the usual rise of a pulse
        self._last = -1  # the last pulse's index, while it is recent
        self._last_rise = 0
        self._early_rise = 0  # the least rise that tells an early pulse from a reflection
        self._refractory = rate * REFRACTORY_MS // 1000
        self._dicrotic = rate * _DICROTIC_MS // 1000
        self._learn = rate // 10 * (_LEARN_MS // 100)
        self._max_interval = rate // 10 * (_MAX_INTERVAL_MS // 100)

    def feed(self, index: int, value: int) -> None:
        """Take the next value. Where there is none to trust, leave it out."""
        maxima = self._maxima
        if maxima.feed(index, value) and not self._classify(maxima.index, maxima.rise, index):
            self._passed_at.push(maxima.index)
            self._passed_rise.push(maxima.rise)
            self._passed = min(self._passed + 1, _MAX_PASSED)
            if 8 * maxima.rise > self._level:
                self._single_peaked = 0
        passed = self._passed
        if passed == _MAX_PASSED or (passed and self._age(passed - 1, index) > self._learn):
            self._relearn(index)
        if self._last >= 0 and (index - self._last) & INDEX_MASK > self._max_interval:
            self._last = -1
            self._intervals.fill(0)

    def pulse_rate(self) -> int:
        """Beats a minute, or 0 if there have not been a few pulses in a row."""
        interval = self._intervals.median()
        return (60 * self._rate + interval // 2) // interval if interval else 0

    def _classify(self, index: int, rise: int, now: int) -> bool:
        """Report the maximum if it is a pulse."""
        level = self._level
        if not level or 4 * rise < level:
            return False
        if self._last >= 0:
            interval, usual = (index - self._last) & INDEX_MASK, self._intervals.median()
            early = interval < self._dicrotic or 3 * interval < 2 * usual
            if interval < self._refractory or (early and rise < self._early_rise):
                return False
            self._intervals.push(interval)
        self._last, self._passed = index, 0
        # Reflections come with every pulse. In a wave that has none, a maximum just after a weak
        # pulse is another ectopic beat.
        ectopic = 4 * rise < 3 * level and self._single_peaked == _SINGLE_PEAKED_RUN
        self._early_rise = 0 if ectopic else rise * 3 // 5
        self._single_peaked = min(self._single_peaked + 1, _SINGLE_PEAKED_RUN)
        # One steep maximum may be movement, but two in a row are the new level.
        self._level += (min(rise, max(2 * level, self._last_rise)) - level) // 4
        self._last_rise = rise
        quality = 255 - min(abs(rise - level) // (max(rise, level) // 256 + 1), 255)
        self._send(PULSE_PEAK, index, (now - index) & INDEX_MASK, quality)
        return True

    def _age(self, ago: int, now: int) -> int:
        return (now - self._passed_at.ago(ago)) & INDEX_MASK

    def _relearn(self, now: int) -> None:
        """Take the level from the second steepest maximum passed over, and judge them again."""
        count = self._passed
        while count and self._age(count - 1, now) > self._max_interval:
            count -= 1
        steepest = second = 0
        for ago in range(count):
            rise = self._passed_rise.ago(ago)
            second = max(second, min(rise, steepest))
            steepest = max(steepest, rise)
        self._passed = 0
        if second:
            self._level = second
            for ago in range(count - 1, -1, -1):
                self._classify(self._passed_at.ago(ago), self._passed_rise.ago(ago), now)
