"""Decides which peaks are beats, by Hamilton's rules (MagLink RT manual, 2.6.1.1).

Hamilton waits 200 ms to see whether a taller peak follows. That is too late to subtract the
pulse artifact, so a peak is reported at once and held for those 200 ms, in which it may be
withdrawn. Only a peak that outlasts them changes the levels.
"""

from quietbore_firmware.qrs_filter import Peak, QrsFilter, between
from quietbore_firmware.qrs_lead import LeadMonitor
from quietbore_firmware.qrs_levels import Levels

# A taller peak this near is the same wave. Wider means fewer withdrawals, and coarser timing.
_SAME_WAVE_MS = 10
_REFRACTORY_MS = 200  # Hamilton's: longer skips more double peaks, and caps the rate (300 a minute)
_T_WAVE_MS = 360  # Hamilton's: a lower peak this soon is a T wave, even if it was a premature beat
# This much flagged signal may hide a beat, so earlier peaks are forgotten.
_UNTRUSTED_MS = 500
_LEARN_MS = 2000  # before the first levels are set: shorter may not hold two beats
# Learning starts afresh after this: longer suits a slower heart, and keeps old noise.
_LEARN_LIMIT_MS = 3000
_RELEARN_MS = 4000  # with no beat, before relearning: shorter adapts sooner, also to a pause
_MAX_PASSED_OVER = _RELEARN_MS // _REFRACTORY_MS + 2
_MIN_HEIGHT = 64  # below this a peak is rounding error
_ARTIFACT_RATIO = 6  # a peak this many beats tall is artifact: lower loses tall ectopic beats
# A first beat must pass this many halves of the mean integral. Lower may learn from noise.
_LEARN_CONTRAST = 5
_POLARITY_VOTES = 4
_SUM_SHIFT = 6  # keeps four seconds of the integral, summed, under 2^30


class QrsRules:
    """Call `classify` with each peak, and `tick` or `interrupt` with each ECG value."""

    def __init__(self, rate: int, step: int, qrs_filter: QrsFilter, lead: LeadMonitor) -> None:
        self._step = step
        self._filter = qrs_filter
        self._lead = lead
        self._same_wave = _SAME_WAVE_MS * rate // 1000
        self._refractory = _REFRACTORY_MS * rate // 1000
        self._t_wave = _T_WAVE_MS * rate // 1000
        self._learn_after = _LEARN_MS * rate // 1000
        self._learn_limit = _LEARN_LIMIT_MS * rate // 1000
        self._untrusted_limit = _UNTRUSTED_MS * rate // 1000
        self._relearn_after = _RELEARN_MS * rate // 1000
        self._levels = Levels(rate)
        length = qrs_filter.shape_length
        self._held = Peak(length)  # like `_last`, it has no height when there is none
        self._held_is_beat = False
        self._reported = False
        self._last = Peak(length)
        self._passed_over = [Peak(length) for _ in range(_MAX_PASSED_OVER)]  # since the last beat
        self._restart_search()

    def classify(self, now: int, peak: Peak) -> None:
        held = self._held
        if held.height:
            distance = between(held.index, peak.index)
            if distance >= self._refractory:
                self._settle(now)
            elif peak.height <= held.height:
                return
            elif self._reported and abs(distance) <= self._same_wave and self._is_beat(peak):
                held.height = peak.height
                return
            else:
                self._withdraw(now)
        held.copy(peak)
        self._held_is_beat = self._is_beat(peak)

    def tick(self, now: int) -> None:
        held = self._held
        if self._held_is_beat and not self._reported and self._can_report(held):
            self._reported = True
            self._report(now, held)
        if held.height and between(held.index, now) > self._refractory + self._filter.latency:
            self._settle(now)
        self._silence += self._step
        self._integral_sum += (self._filter.integral >> _SUM_SHIFT) + 1
        if self._held_is_beat:
            return
        if self._silence > (self._relearn_after if self._levels.beat else self._learn_after):
            self._learn(now)
        elif self._unsearched and self._is_overdue(now):
            self._search_back(now)

    def interrupt(self, length: int) -> None:
        """The next `length` ADC samples are lost or not to be trusted."""
        if self._reported:
            self._lead.keep_unchecked()
            self._accept(self._held)
            self._restart_search()
        self._release()
        self._untrusted += length
        if self._untrusted > self._untrusted_limit:
            self._last.height = 0
            self._lead.reset_run()
            self._restart_search()

    def _can_report(self, peak: Peak) -> bool:
        """An unusual peak may be a shoulder of the real one, so the integral must fall first."""
        usual = 4 * peak.height > 3 * self._levels.beat and peak.sign * self._filter.polarity >= 0
        return usual or 4 * self._filter.integral < 3 * peak.height

    def _is_overdue(self, now: int) -> bool:
        last = self._last
        return last.height > 0 and 2 * between(last.index, now) > 3 * self._levels.interval

    def _is_beat(self, peak: Peak) -> bool:
        last = self._last
        if last.height:
            distance = between(last.index, peak.index)
            if distance < self._t_wave and 4 * peak.height < 3 * last.height:
                return False
        return peak.height > self._levels.threshold() and self._is_plausible(peak)

    def _is_plausible(self, peak: Peak) -> bool:
        """A beat is not huge, and rises out of quiet, which a peak within a burst does not."""
        last = self._last
        if last.height and between(last.index, peak.index) < self._refractory:
            return False
        huge = peak.height >= _ARTIFACT_RATIO * self._levels.beat
        return not huge and self._is_quiet(peak.valley, peak)

    def _is_quiet(self, valley: int, peak: Peak) -> bool:
        return 2 * valley < min(peak.height, self._levels.beat)

    def _settle(self, now: int) -> None:
        """No taller peak followed the held one."""
        held = self._held
        after = self._filter.valley()
        if self._held_is_beat and self._is_quiet(after, held):
            if not self._reported:
                self._report(now, held)
            self._filter.measure_shape(now, held)
            self._confirm(now, held)
            self._restart_search()
        else:
            self._withdraw(now)  # if it was reported, it was the start of a burst
            if held.height < self._levels.beat:
                self._levels.add_noise(held.height)
            held.valley = max(held.valley, after)
            if self._count < _MAX_PASSED_OVER and 2 * held.valley < held.height:
                self._passed_over[self._count].copy(held)
                self._filter.measure_shape(now, self._passed_over[self._count])
                self._count += 1
                self._unsearched = True
        self._release()

    def _release(self) -> None:
        self._held.height = 0
        self._held_is_beat = self._reported = False

    def _search_back(self, now: int) -> None:
        """A beat is overdue: take the tallest peak that reached half the threshold."""
        self._unsearched = False
        best, height = -1, self._levels.threshold() // 2
        for at in range(self._count):
            peak = self._passed_over[at]
            late_enough = between(self._last.index, peak.index) >= self._t_wave
            if late_enough and peak.height > height and self._is_plausible(peak):
                best, height = at, peak.height
        if best >= 0:
            self._report(now, self._passed_over[best])
            self._confirm(now, self._passed_over[best])
            self._restart_search()

    def _learn(self, now: int) -> None:
        """Take the two tallest peaks for beats if they stand out, and judge all peaks anew."""
        tallest = second = 0
        for at in range(self._count):
            height = self._passed_over[at].height
            second = max(second, min(tallest, height))
            tallest = max(tallest, height)
        mean_integral = self._integral_sum // (self._silence // self._step) << _SUM_SHIFT
        self._last.height = 0
        alike = 2 * second > tallest
        if alike and second >= _MIN_HEIGHT and 2 * second > _LEARN_CONTRAST * mean_integral:
            self._levels.start(second, mean_integral)
            for at in range(self._count):
                peak = self._passed_over[at]
                if self._is_beat(peak):
                    self._report(now, peak)
                    self._confirm(now, peak)
            self._held_is_beat = self._is_beat(self._held)
            self._restart_search()
        elif self._silence > self._learn_limit:
            self._restart_search()

    def _restart_search(self) -> None:
        self._count = self._silence = self._untrusted = self._integral_sum = 0
        self._unsearched = False

    def _confirm(self, now: int, peak: Peak) -> None:
        self._lead.confirm(now, peak, self._levels.interval)
        self._accept(peak)

    def _accept(self, peak: Peak) -> None:
        self._levels.add_beat(peak.height)
        if self._last.height:
            self._levels.add_interval(between(self._last.index, peak.index))
        self._last.copy(peak)
        votes = self._filter.polarity + peak.sign
        self._filter.polarity = min(max(votes, -_POLARITY_VOTES), _POLARITY_VOTES)

    def _report(self, now: int, peak: Peak) -> None:
        clear = peak.height - max(self._levels.noise, peak.valley)
        quality = min(max(clear // (peak.height // 256 + 1), 0), 255)
        self._lead.report(now, peak.index, quality)

    def _withdraw(self, now: int) -> None:
        if self._reported:
            self._reported = False
            self._lead.withdraw(now, self._held.index)
