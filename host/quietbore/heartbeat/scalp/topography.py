"""Field power and map dissimilarity of the mean beat, which show how well beats were timed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quietbore.core.block import Block, Samples
from quietbore.core.events import Event, Kind, standing_beats
from quietbore.core.flags import UNUSABLE
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.dsp import signal

BEAT_SECONDS = 0.6  # after the R peak: holds the artifact's peak; longer runs into the next beat
SETTLED_SECONDS = 15  # no older beat is added or withdrawn; this much EEG is held in memory


def global_field_power(maps: Samples) -> Samples:
    """Iannotti's equation 4, for each row."""
    return np.asarray(maps.std(axis=1))


def map_dissimilarity(maps: Samples) -> Samples:
    """Iannotti's equation 5, between each row and the next: 0 if alike, 2 if inverted."""
    power = np.maximum(global_field_power(maps), 1e-12)
    shapes = (maps - maps.mean(axis=1, keepdims=True)) / power[:, None]
    return global_field_power(np.diff(shapes, axis=0))


@dataclass(frozen=True)
class FieldPeak:
    """The greatest field power. Its width lies between the nearest peaks of dissimilarity."""

    microvolts: float
    delay_seconds: float
    width_seconds: float

    @classmethod
    def of(cls, beat: Samples, rate: float) -> FieldPeak:
        power, changes = global_field_power(beat), map_dissimilarity(beat)
        peak = int(power.argmax())
        # Noise ripples the dissimilarity; a change of map stands well above that.
        edges = signal.find_peaks(changes, prominence=np.median(changes))[0]
        first = max(edges[edges < peak], default=0)
        last = min(edges[edges >= peak], default=len(changes))
        return cls(float(power[peak]), peak / rate, float(last - first) / rate)


class MeanBeat(Stage):
    """Averages the EEG, in microvolts, after each beat not withdrawn. Blocks pass unchanged."""

    def __init__(self, layout: Layout) -> None:
        self._rate, self._columns = layout.rate, list(layout.eeg)
        self._total = np.zeros((round(BEAT_SECONDS * layout.rate), len(layout.eeg)))
        self._count = 0
        self._recent = Block.of(0, self._total[:0])
        self._events: list[Event] = []

    def process(self, block: Block, *, final: bool = False) -> Block:
        eeg = Block(block.start, block.samples[:, self._columns], block.flags)
        recent = Block.join([self._recent, eeg])
        settled = recent.stop - (len(self._total) if final else round(SETTLED_SECONDS * self._rate))
        arrived = (event for event in block.events if event.kind is not Kind.PULSE_PEAK)
        beats = standing_beats([*self._events, *arrived])
        self._events = [beat for beat in beats if beat.index >= settled]
        for beat in beats:
            if recent.start <= beat.index < settled:
                self._add(recent.split(round(beat.index) - recent.start)[1])
        self._recent = recent.split(settled - recent.start)[1]
        return block

    def peak(self) -> FieldPeak | None:
        """None if there is no beat, or no map."""
        if not self._count or len(self._columns) < 2:
            return None
        return FieldPeak.of(self._total / self._count, self._rate)

    def _add(self, rest: Block) -> None:
        beat, _ = rest.split(len(self._total))
        if not np.any(beat.flags & UNUSABLE) and np.isfinite(beat.samples).all():
            self._total += beat.samples - beat.samples.mean(axis=0)
            self._count += 1
