"""Decides which peaks are beats, by Hamilton's rules (MagLink RT manual, 2.6.1.1).

Hamilton waits 200 ms to see whether a taller peak follows. That is too late to subtract the
pulse artifact, so a peak is reported at once and held for those 200 ms, in which it may be
withdrawn. Only a peak that outlasts them changes the levels.
"""

from quietbore_firmware.qrs_filter import Peak, QrsFilter, between
from quietbore_firmware.qrs_lead import Lead
from quietbore_firmware.qrs_levels import Levels

_SAME_WAVE_MS = 10
_REFRACTORY_MS = 200
_T_WAVE_MS = 360
_BLIND_MS = 500  # of untrusted signal, after which earlier peaks are forgotten
_LEARN_MS = 2000
_LEARN_LIMIT_MS = 3000
_RELEARN_MS = 4000
_MAX_PASSED_OVER = _RELEARN_MS // _REFRACTORY_MS + 2
_MIN_HEIGHT = 64  # below this a lump is rounding error
_ARTIFACT_RATIO = 6  # a peak this many times a beat's height is not from the heart
_LEARN_CONTRAST = 5  # halves: how far a first beat must stand above the mean lump
_POLARITY_VOTES = 4
_SUM_SHIFT = 6  # keeps a sum of four seconds of lumps under 2^30


class QrsRules:
    """Call `judge` with each peak, and `tick` or `interrupt` with each ECG value."""

    def __init__(self, rate: int, step: int, source: QrsFilter, lead: Lead) -> None:
        self._step = step
        self._source = source
        self._lead = lead
        self._same_wave = _SAME_WAVE_MS * rate // 1000
        self._refractory = _REFRACTORY_MS * rate // 1000
        self._t_wave = _T_WAVE_MS * rate // 1000
        self._learn_after = _LEARN_MS * rate // 1000
        self._learn_limit = _LEARN_LIMIT_MS * rate // 1000
        self._blind_limit = _BLIND_MS * rate // 1000
        self._relearn_after = _RELEARN_MS * rate // 1000
        self._levels = Levels(rate)
        self._held = Peak(source.shape_length)  # like `_last`, it has no height when there is none
        self._held_is_beat = False
        self._reported = False
        self._last = Peak(source.shape_length)
        self._passed_over = [
            Peak(source.shape_length) for _ in range(_MAX_PASSED_OVER)
        ]  # since the last beat
        self._restart_search()

    def judge(self, now: int, peak: Peak) -> None:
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
        if self._held_is_beat and not self._reported and self._is_ripe(held):
            self._reported = True
            self._announce(now, held)
        if held.height and between(held.index, now) > self._refractory + self._source.latency:
            self._settle(now)
        self._silence += self._step
        self._lump_sum += (self._source.lump >> _SUM_SHIFT) + 1
        if self._held_is_beat:
            return
        if self._silence > (self._relearn_after if self._levels.beat else self._learn_after):
            self._learn(now)
        elif self._unsearched and self._is_overdue(now):
            self._search_back(now)

    def interrupt(self, length: int) -> None:
        """The next `length` ADC samples are lost or not to be trusted."""
        if self._reported:
            self._lead.let_stand()
            self._accept(self._held)
            self._restart_search()
        self._release()
        self._blind += length
        if self._blind > self._blind_limit:
            self._last.height = 0
            self._lead.forget()
            self._restart_search()

    def _is_ripe(self, peak: Peak) -> bool:
        """An unusual peak may be a shoulder of the real one, so it waits for the lump to fall."""
        usual = 4 * peak.height > 3 * self._levels.beat and peak.sign * self._source.polarity >= 0
        return usual or 4 * self._source.lump < 3 * peak.height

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
        after = self._source.valley()
        if self._held_is_beat and self._is_quiet(after, held):
            if not self._reported:
                self._announce(now, held)
            self._source.survey(now, held)
            self._confirm(now, held)
            self._restart_search()
        else:
            self._withdraw(now)  # if it was reported, it was the start of a burst
            if held.height < self._levels.beat:
                self._levels.add_noise(held.height)
            held.valley = max(held.valley, after)
            if self._count < _MAX_PASSED_OVER and 2 * held.valley < held.height:
                self._passed_over[self._count].copy(held)
                self._source.survey(now, self._passed_over[self._count])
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
            self._announce(now, self._passed_over[best])
            self._confirm(now, self._passed_over[best])
            self._restart_search()

    def _learn(self, now: int) -> None:
        """Take the two tallest peaks for beats if they stand out, and judge all peaks anew."""
        tallest = second = 0
        for at in range(self._count):
            height = self._passed_over[at].height
            second = max(second, min(tallest, height))
            tallest = max(tallest, height)
        mean_lump = self._lump_sum // (self._silence // self._step) << _SUM_SHIFT
        self._last.height = 0
        alike = 2 * second > tallest
        if alike and second >= _MIN_HEIGHT and 2 * second > _LEARN_CONTRAST * mean_lump:
            self._levels.start(second, mean_lump)
            for at in range(self._count):
                peak = self._passed_over[at]
                if self._is_beat(peak):
                    self._announce(now, peak)
                    self._confirm(now, peak)
            self._held_is_beat = self._is_beat(self._held)
            self._restart_search()
        elif self._silence > self._learn_limit:
            self._restart_search()

    def _restart_search(self) -> None:
        self._count = self._silence = self._blind = self._lump_sum = 0
        self._unsearched = False

    def _confirm(self, now: int, peak: Peak) -> None:
        self._lead.confirm(now, peak, self._levels.interval)
        self._accept(peak)

    def _accept(self, peak: Peak) -> None:
        self._levels.add_beat(peak.height)
        if self._last.height:
            self._levels.add_interval(between(self._last.index, peak.index))
        self._last.copy(peak)
        votes = self._source.polarity + peak.sign
        self._source.polarity = min(max(votes, -_POLARITY_VOTES), _POLARITY_VOTES)

    def _announce(self, now: int, peak: Peak) -> None:
        clear = peak.height - max(self._levels.noise, peak.valley)
        quality = min(max(clear // (peak.height // 256 + 1), 0), 255)
        self._lead.announce(now, peak.index, quality)

    def _withdraw(self, now: int) -> None:
        if self._reported:
            self._reported = False
            self._lead.withdraw(now, self._held.index)
