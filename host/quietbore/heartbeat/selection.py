"""One stream of heartbeats, from whichever source is best at the time."""

from __future__ import annotations

import bisect
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from quietbore.config.beats import BeatSettings
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import BEAT_KINDS, Event, Kind, standing_beats
from quietbore.core.flags import UNUSABLE
from quietbore.core.layout import Layout, Role
from quietbore.core.stage import Stage
from quietbore.heartbeat.ecg import EcgBeatDetector
from quietbore.heartbeat.scalp.criteria import more_reliable
from quietbore.heartbeat.scalp.detector import ScalpBeatDetector

COMPARE_EVERY_SECONDS = 0.5  # more often switches sooner, and costs more time
BATCH_SECONDS = 0.05  # an idle source takes samples in batches: longer is cheaper, but burstier
COMPARED_SECONDS = 12  # longer is surer of an error rate, and slower to forget a bad stretch
KEPT_SECONDS = 60  # of beats, to measure a source's delay: longer is surer, and less current
SILENT_SECONDS = 2.5  # a source is dead after this: the slowest heart's interval plus its latency
SAME_BEAT_SECONDS = 0.15  # above the sources' timing error, below half the shortest R-R interval
DELAY_JITTER_SECONDS = 0.04  # lags this close agree: wider accepts chance, narrower loses the PPG
PPG_DELAY_SECONDS = 0.4  # assumed from R peak to systolic peak, until it can be measured
MIN_BEATS = 5  # to judge a source or its delay: fewer is sooner, and fooled more by chance
DECISIVE_ERRORS = 4  # this many fewer errors wins outright: lower switches sooner, and more often

_UNUSABLE = int(UNUSABLE)
_SIGNALS = {"ecg": "heartbeat in an ECG", "scalp": "pulse on the scalp", "pulse": "finger pulse"}


@dataclass(eq=False)
class _Source:
    """A source's recent beats by their own index, and the samples by which they lag the R peak."""

    name: str
    detector: Stage | None = None
    lead: str = ""  # the channel, if it is an ECG lead other than the one in use
    delay: float = 0.0
    contradicts_ecg: bool = False  # its beats had no steady lag from those of a reliable ECG
    beats: dict[float, Event] = field(default_factory=dict)
    unprocessed: list[Block] = field(default_factory=list)

    def since(self, first: float) -> Samples:
        return np.array(sorted(index for index in self.beats if index >= first))


@dataclass(frozen=True)
class _SentBeat:
    source: _Source
    own_index: float


class BeatSelector(Stage):
    """Replaces the BEAT and BEAT_WITHDRAWN events by those of the best source, on R peak time.

    It takes EEG in microvolts, with the events of the ECG and PPG detectors, and runs the scalp
    detector and those of any further ECG leads itself. Samples pass unchanged.

    Parameters
    ----------
    beats_from
        "auto", or the only source to use: "ecg", "scalp" or "pulse" (the PPG).
    recheck
        If given, the ECG's beats are also detected again here, where its column may be cleaner
        than it was in the rack.
    """

    def __init__(
        self, layout: Layout, beats_from: str = "auto", recheck: BeatSettings | None = None
    ) -> None:
        self._rate = layout.rate
        sources = [_Source("ecg")]  # in order of preference: the soonest known comes first
        if recheck and layout.ecg is not None:
            sources.append(_Source("ecg", EcgBeatDetector(layout, recheck)))
        for column in sorted(set(layout.columns(Role.ECG)) - {layout.ecg}):
            spare = EcgBeatDetector(replace(layout, ecg=column))
            sources.append(_Source("ecg", spare, layout.names[column]))
        self._scalp = _Source("scalp", ScalpBeatDetector(layout))
        sources.append(self._scalp)
        # "pulse" is the PPG's name in setups and sidecars.
        sources.append(_Source("pulse", delay=PPG_DELAY_SECONDS * layout.rate))
        self._sources = [source for source in sources if beats_from in ("auto", source.name)]
        self._ecg, self._ppg = sources[0], sources[-1]
        self._chosen = self._sources[0]
        self._waiting: list[tuple[_Source, Event]] = []
        self._period = math.ceil(COMPARE_EVERY_SECONDS * layout.rate)
        self._next_comparison = self._period
        self._sent: dict[float, _SentBeat] = {}
        self._events: list[Event] = []
        self._beats_from, self._has_ecg = beats_from, layout.ecg is not None
        self._origins: dict[float, str] = {}  # the source of each standing beat, by its index
        self._spare_leads: dict[str, float] = {}  # the second at which each was first used
        self._interruptions: list[int] = []  # the first sample of each recent UNUSABLE stretch
        self._interrupted = False  # whether the last sample was in one

    def process(self, block: Block, *, final: bool = False) -> Block:
        self._note_interruptions(block)
        for event in block.events:
            source = self._ecg if event.kind in BEAT_KINDS else self._ppg
            if event.kind in (*BEAT_KINDS, Kind.PULSE_PEAK) and source in self._sources:
                self._waiting.append((source, event))
        plain, has_batched = block.with_events(()) if block.events else block, False
        for source in self._sources:
            if not source.detector:
                continue
            source.unprocessed.append(plain)
            # Idle sources take turns, so that no one block waits for them all.
            waited = plain.stop - source.unprocessed[0].start >= BATCH_SECONDS * self._rate
            is_due = waited and not has_batched
            has_batched |= is_due
            if is_due or final or source is self._chosen or self._next_comparison < block.stop:
                found = source.detector.process(Block.join(source.unprocessed), final=final)
                self._waiting += [(source, event) for event in found.events]
                source.unprocessed = []
        self._waiting.sort(key=lambda item: (item[1].known, self._sources.index(item[0])))
        while self._next_comparison < block.stop:
            self._apply_events(self._next_comparison)
            self._compare_sources(self._next_comparison)
            self._next_comparison += self._period
        self._apply_events(math.inf if final else block.stop)
        if not (block.events or self._events):
            return block
        others = [event for event in block.events if event.kind not in BEAT_KINDS]
        beats, self._events = self._events, []
        return block.with_events((*others, *beats))

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics()
        counts = Counter(self._origins.values())
        if set(counts) - {"ecg"}:
            switches = [{"at_s": round(time, 1), "to": name} for time, name in self._switches()]
            found.decisions["heartbeats"] = {**counts, "switches": switches}
        found.notes += [
            f"The ECG failed at {time:.1f} s, and the lead {lead} took over."
            for lead, time in self._spare_leads.items()
        ]
        if any(source.contradicts_ecg for source in self._sources):
            found.warnings.append(
                "A rhythm in the EEG looks like a pulse artifact but does not keep time with the "
                "ECG, so it was left in. Look at the ECG: if it is sound, the rhythm may be the "
                """brain's; if not, set pulse.beats_from to "scalp"."""
            )
        if self._beats_from != "auto" and not counts:
            found.warnings.append(
                f'pulse.beats_from is "{self._beats_from}", but no {_SIGNALS[self._beats_from]} '
                'was found. Set it to "auto", which tries every source.'
            )
        elif self._beats_from == "auto" and self._has_ecg and 2 * counts["ecg"] < counts.total():
            found.warnings.append(
                f"The ECG gave {counts['ecg']} of {counts.total()} heartbeats, and the rest "
                "were found without it. Check its electrode before the next recording."
            )
        return found

    def sources_at(self, seconds: Sequence[float]) -> list[str]:
        """The name of the source that gave the beat at each of these times."""
        switches = self._switches()
        names = [self._sources[0].name, *(name for _, name in switches)]
        starts = [time - 0.5 / self._rate for time, _ in switches]  # against rounding
        return [names[bisect.bisect(starts, time)] for time in seconds]

    def _switches(self) -> list[tuple[float, str]]:
        """The second and source of each beat that has another source than the one before.

        A new source also corrects earlier beats, so the order of choosing is not that of time.
        """
        beats = [(0.0, self._sources[0].name), *sorted(self._origins.items())]
        return [
            (index / self._rate, name)
            for (_, before), (index, name) in pairwise(beats)
            if name != before
        ]

    def _note_interruptions(self, block: Block) -> None:
        unusable = block.flags & _UNUSABLE != 0
        if len(block) and (self._interrupted or np.count_nonzero(unusable)):
            starts = np.flatnonzero(unusable & ~np.append(self._interrupted, unusable[:-1]))
            self._interruptions += (block.start + starts).tolist()
            self._interrupted = bool(unusable[-1])

    def _apply_events(self, stop: float) -> None:
        """Apply the waiting events that were known before sample `stop`."""
        while self._waiting and self._waiting[0][1].known < stop:
            source, event = self._waiting.pop(0)
            if event.kind is Kind.BEAT_WITHDRAWN:
                standing = standing_beats([*source.beats.values(), event])
                withdrawn = source.beats.keys() - {beat.index for beat in standing}
                source.beats = {beat.index: beat for beat in standing}
                for index, sent in list(self._sent.items()):
                    if sent.source is source and sent.own_index in withdrawn:
                        self._withdraw(index, event.known)
            else:
                source.beats[event.index] = event
                if source is self._chosen:
                    self._send(event, event.known)

    def _send(self, beat: Event, known: float) -> None:
        source = self._chosen
        index = beat.index - source.delay
        tolerance = SAME_BEAT_SECONDS * self._rate
        from_others = (at for at, sent in self._sent.items() if sent.source is not source)
        if (
            index >= 0
            and index not in self._sent
            and all(abs(at - index) > tolerance for at in from_others)
        ):
            self._sent[index] = _SentBeat(source, beat.index)
            self._origins[index] = source.name
            self._events.append(Event(Kind.BEAT, index, known, beat.value))

    def _withdraw(self, index: float, known: float) -> None:
        del self._sent[index], self._origins[index]
        self._events.append(Event(Kind.BEAT_WITHDRAWN, index, known))

    def _compare_sources(self, now: int) -> None:
        """Switch to another source if its recent beats are more regular."""
        oldest = now - KEPT_SECONDS * self._rate
        self._sent = {index: sent for index, sent in self._sent.items() if index >= oldest}
        for source in self._sources:
            source.beats = {index: beat for index, beat in source.beats.items() if index >= oldest}
        first = now - COMPARED_SECONDS * self._rate
        times = {source: source.since(first) / self._rate for source in self._sources}
        self._interruptions = [index for index in self._interruptions if index >= first]
        interruptions = np.array(self._interruptions) / self._rate
        errors = {
            source: _count_errors(times[source], now / self._rate, interruptions)
            for source in self._sources
        }
        for source in self._sources:
            # Gradient artifact can give the rack false beats that are perfectly regular.
            rechecks = source.name == "ecg" and source.detector and not source.lead
            if rechecks and errors[source] <= 1:
                errors[self._ecg] += _count_unmatched(times[self._ecg][:-1], times[source])
        chosen, scalp = self._chosen, self._scalp
        steady = errors[chosen] == 0 and errors.get(scalp, math.inf) <= 1
        if chosen.name == "ecg" and steady and len(times[chosen]) > MIN_BEATS + 1:
            scalp.contradicts_ecg = _steady_lag(times[scalp], times[chosen], 0) is None
        for candidate in self._sources:
            if (
                candidate is chosen
                or candidate.contradicts_ecg
                or errors[candidate] > len(times[candidate]) / 3
            ):
                continue
            advantage = errors[chosen] - errors[candidate]
            if self._sources.index(candidate) < self._sources.index(chosen):
                better = advantage >= 0 and len(times[candidate]) >= len(times[chosen]) - 1
            else:
                better = advantage >= 2 and more_reliable(
                    np.diff(times[candidate]), np.diff(times[chosen])
                )
            if better or advantage >= DECISIVE_ERRORS:
                self._switch(candidate, first, now)
                return

    def _switch(self, source: _Source, first: float, now: int) -> None:
        """Go over to `source`, and let its beats from `first` on correct those that were sent."""
        if source.lead:
            self._spare_leads.setdefault(source.lead, now / self._rate)
        if source.name != "ecg" or source.lead:
            self._measure_delay(source)
        own = source.since(first)
        beats, tolerance = own - source.delay, SAME_BEAT_SECONDS * self._rate
        failed = self._sources.index(source) > self._sources.index(self._chosen)
        # A sent beat that is nearly a whole interval from every new one may be true: keep it.
        reach = 0.7 * np.median(np.diff(beats))
        for index in list(self._sent):
            distance = np.abs(beats - index).min()
            mistimed = distance > DELAY_JITTER_SECONDS * self._rate
            if mistimed and (failed if index > beats[-1] else distance < reach):
                self._withdraw(index, now)
        self._chosen = source
        for index in own.tolist():
            if all(abs(at - index + source.delay) > tolerance for at in self._sent):
                self._send(source.beats[index], now)

    def _measure_delay(self, source: _Source) -> None:
        """Take this subject's own delay from the beats that were sent, if enough agree on one."""
        sent = np.array([at for at, sent in self._sent.items() if sent.source is not source])
        rate = self._rate
        lag = _steady_lag(source.since(0) / rate, sent / rate, source.delay / rate)
        if lag is not None:
            source.delay = lag * rate


def _steady_lag(times: Samples, others: Samples, expected: float) -> float | None:
    """The seconds by which `times` follow `others`, if enough of them agree."""
    lags = times[:, None] - others
    lags = lags[np.abs(lags - expected) < np.median(np.diff(times)) / 2]
    agree = np.abs(lags[:, None] - lags) < DELAY_JITTER_SECONDS
    votes = agree.sum(axis=1)
    if votes.max(initial=0) < max(MIN_BEATS, len(lags) / 2):
        return None
    return float(np.median(lags[agree[votes.argmax()]]))


def _count_errors(times: Samples, now: float, interruptions: Samples) -> float:
    """How many beats seem false or missed; infinite if the source is silent.

    All that are missed across one of the `interruptions` count as one: the signal hid them.
    """
    if len(times) < MIN_BEATS or now - times[-1] > SILENT_SECONDS:
        return math.inf
    intervals = np.diff(times)
    ratios = intervals / np.median(intervals)
    interrupted = np.diff(np.searchsorted(interruptions, times)) > 0
    missed = np.where(interrupted, 1, np.round(ratios) - 1)
    return float(np.sum(ratios < 0.6) + np.sum(missed[ratios > 1.5]))


def _count_unmatched(times: Samples, others: Samples) -> int:
    """How many of `times`, within the span of `others`, match none of them."""
    times = times[(times > others[0]) & (times < others[-1])]
    return int(np.sum(np.abs(times[:, None] - others).min(axis=1) > SAME_BEAT_SECONDS))
