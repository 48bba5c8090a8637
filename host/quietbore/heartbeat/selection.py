"""One stream of heartbeats, from whichever source is best at the time."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from quietbore.config.beats import BeatSettings
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import BEAT_KINDS, Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.heartbeat.ecg import EcgBeatDetector
from quietbore.heartbeat.scalp.criteria import more_reliable
from quietbore.heartbeat.scalp.finder import ScalpBeatDetector

JUDGE_EVERY_SECONDS = 0.5
LAZY_SECONDS = 0.05  # a source that is not in use takes its samples this seldom
JUDGED_SECONDS = 12
KEPT_SECONDS = 60
SILENT_SECONDS = 2.5  # the slowest heart's interval, and the slowest source's delay
SAME_BEAT_SECONDS = 0.15
STEADY_DELAY_SECONDS = 0.04
FINGER_DELAY_SECONDS = 0.4  # from the R peak, until it can be measured
FEWEST = 5
DECISIVE_FAULTS = 4


@dataclass(eq=False)
class _Source:
    """A source's recent beats by their own index, and the samples by which they lag the R peak."""

    name: str
    finder: Stage | None = None
    delay: float = 0.0
    belied: bool = False  # it did not keep time with a steady ECG
    beats: dict[float, Event] = field(default_factory=dict)
    unseen: list[Block] = field(default_factory=list)

    def since(self, first: float) -> Samples:
        return np.array(sorted(index for index in self.beats if index >= first))


@dataclass(frozen=True)
class _Sent:
    source: _Source
    own_index: float


class BeatSelector(Stage):
    """Replaces the BEAT and BEAT_WITHDRAWN events by those of the best source, on R peak time.

    `beats_from` is "auto", or the only source to use. With `recheck`, the ECG's beats are also
    found again here, where its column may be cleaner than it was in the rack.
    """

    def __init__(
        self, layout: Layout, beats_from: str = "auto", recheck: BeatSettings | None = None
    ) -> None:
        self._rate = layout.rate
        sources = [_Source("ecg")]  # in order of preference: the soonest known comes first
        if recheck and layout.ecg is not None:
            sources.append(_Source("ecg", EcgBeatDetector(layout, recheck)))
        self._scalp = _Source("scalp", ScalpBeatDetector(layout))
        sources.append(self._scalp)
        sources.append(_Source("pulse", delay=FINGER_DELAY_SECONDS * layout.rate))
        self._sources = [source for source in sources if beats_from in ("auto", source.name)]
        self._ecg, self._finger = sources[0], sources[-1]
        self._chosen = self._sources[0]
        self._waiting: list[tuple[_Source, Event]] = []
        self._period = math.ceil(JUDGE_EVERY_SECONDS * layout.rate)
        self._next_judgement = self._period
        self._sent: dict[float, _Sent] = {}
        self._found: list[Event] = []
        self._counts: Counter[str] = Counter()
        self._switches: list[tuple[float, str]] = []  # in seconds, from its first beat

    def process(self, block: Block, *, final: bool = False) -> Block:
        for event in block.events:
            source = self._ecg if event.kind in BEAT_KINDS else self._finger
            if event.kind in (*BEAT_KINDS, Kind.PULSE_PEAK) and source in self._sources:
                self._waiting.append((source, event))
        for source in self._sources:
            if not source.finder:
                continue
            source.unseen.append(block.with_events(()))
            waited = block.stop - source.unseen[0].start >= LAZY_SECONDS * self._rate
            if waited or final or source is self._chosen or self._next_judgement < block.stop:
                found = source.finder.process(Block.join(source.unseen), final=final)
                self._waiting += [(source, event) for event in found.events]
                source.unseen = []
        self._waiting.sort(key=lambda item: (item[1].known, self._sources.index(item[0])))
        while self._next_judgement < block.stop:
            self._take(self._next_judgement)
            self._judge(self._next_judgement)
            self._next_judgement += self._period
        self._take(math.inf if final else block.stop)
        others = [event for event in block.events if event.kind not in BEAT_KINDS]
        beats, self._found = self._found, []
        return block.with_events((*others, *beats))

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics()
        counts = +self._counts
        if set(counts) - {"ecg"}:
            switches = [{"at_s": round(time, 1), "to": name} for time, name in self._switches]
            found.decisions["heartbeats"] = {**counts, "switches": switches}
        if any(source.belied for source in self._sources):
            found.warnings.append(
                "A rhythm in the EEG looks like a pulse artifact but does not keep time with "
                "the ECG. It may be the brain's, so its beats were not used."
            )
        if self._chosen is self._finger and not counts:
            found.warnings.append('pulse.beats_from is "pulse", but no finger pulse was found.')
        return found

    def source_at(self, seconds: float) -> str:
        """The name of the source that was in use for a beat at this time."""
        names = [name for time, name in self._switches if time <= seconds]
        return names[-1] if names else self._sources[0].name

    def _take(self, stop: float) -> None:
        while self._waiting and self._waiting[0][1].known < stop:
            source, event = self._waiting.pop(0)
            if event.kind is Kind.BEAT_WITHDRAWN:
                source.beats.pop(event.index, None)
                for index, sent in list(self._sent.items()):
                    if sent == _Sent(source, event.index):
                        self._withdraw(index, event.known)
            else:
                source.beats[event.index] = event
                if source is self._chosen:
                    self._send(event, event.known)

    def _send(self, beat: Event, known: float) -> None:
        source = self._chosen
        index = beat.index - source.delay
        near = SAME_BEAT_SECONDS * self._rate
        rivals = (at for at, sent in self._sent.items() if sent.source is not source)
        if index >= 0 and index not in self._sent and all(abs(at - index) > near for at in rivals):
            self._sent[index] = _Sent(source, beat.index)
            self._counts[source.name] += 1
            self._found.append(Event(Kind.BEAT, index, known, beat.value))

    def _withdraw(self, index: float, known: float) -> None:
        self._counts[self._sent.pop(index).source.name] -= 1
        self._found.append(Event(Kind.BEAT_WITHDRAWN, index, known))

    def _judge(self, now: int) -> None:
        oldest = now - KEPT_SECONDS * self._rate
        self._sent = {index: sent for index, sent in self._sent.items() if index >= oldest}
        for source in self._sources:
            source.beats = {index: beat for index, beat in source.beats.items() if index >= oldest}
        first = now - JUDGED_SECONDS * self._rate
        times = {source: source.since(first) / self._rate for source in self._sources}
        faults = {source: _faults(times[source], now / self._rate) for source in self._sources}
        for source in self._sources:
            # Gradient artifact can give the rack false beats that are perfectly regular.
            if source.name == "ecg" and source.finder and faults[source] <= 1:
                faults[self._ecg] += _strays(times[self._ecg][:-1], times[source])
        chosen, scalp = self._chosen, self._scalp
        steady = faults[chosen] == 0 and faults.get(scalp, math.inf) <= 1
        if chosen.name == "ecg" and steady and len(times[chosen]) > FEWEST + 1:
            scalp.belied = _steady_lag(times[scalp], times[chosen], 0) is None
        for rival in self._sources:
            if rival is chosen or rival.belied or faults[rival] > len(times[rival]) / 3:
                continue
            lead = faults[chosen] - faults[rival]
            if self._sources.index(rival) < self._sources.index(chosen):
                better = lead >= 0 and len(times[rival]) >= len(times[chosen]) - 1
            else:
                better = lead >= 2 and more_reliable(np.diff(times[rival]), np.diff(times[chosen]))
            if better or lead >= DECISIVE_FAULTS:
                self._switch(rival, first, now)
                return

    def _switch(self, source: _Source, first: float, now: int) -> None:
        """Go over to `source`, and let its beats from `first` on correct those that were sent."""
        if source.name != "ecg":
            self._measure_delay(source)
        own = source.since(first)
        beats, near = own - source.delay, SAME_BEAT_SECONDS * self._rate
        failed = self._sources.index(source) > self._sources.index(self._chosen)
        # A whole interval from any of the new beats, one that was sent may be true after all.
        room = 0.7 * np.median(np.diff(beats))
        for index in list(self._sent):
            distance = np.abs(beats - index).min()
            mistimed = distance > STEADY_DELAY_SECONDS * self._rate
            if mistimed and (failed if index > beats[-1] else distance < room):
                self._withdraw(index, now)
        previous, self._chosen = self._chosen, source
        count = len(self._found)
        for index in own.tolist():
            if all(abs(at - index + source.delay) > near for at in self._sent):
                self._send(source.beats[index], now)
        if source.name != previous.name:
            since = min([now, *(event.index for event in self._found[count:])])
            self._switches.append((since / self._rate, source.name))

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
    agree = np.abs(lags[:, None] - lags) < STEADY_DELAY_SECONDS
    votes = agree.sum(axis=1)
    if votes.max(initial=0) < max(FEWEST, len(lags) / 2):
        return None
    return float(np.median(lags[agree[votes.argmax()]]))


def _faults(times: Samples, now: float) -> float:
    """How many beats seem false or missed; infinite if the source is silent."""
    if len(times) < FEWEST or now - times[-1] > SILENT_SECONDS:
        return math.inf
    intervals = np.diff(times)
    shares = intervals / np.median(intervals)
    return float(np.sum(shares < 0.6) + np.sum(np.round(shares[shares > 1.5]) - 1))


def _strays(times: Samples, others: Samples) -> int:
    """How many of `times`, within the span of `others`, match none of them."""
    times = times[(times > others[0]) & (times < others[-1])]
    return int(np.sum(np.abs(times[:, None] - others).min(axis=1) > SAME_BEAT_SECONDS))
