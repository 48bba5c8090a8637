"""What the mean heartbeat says about the head's motion, by the maps of Yan et al. (2010)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import BEAT_KINDS, Event, standing_beats
from quietbore.core.flags import UNUSABLE
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.dsp.head_maps import flow_map, nod_map, roll_map, standard_positions

MIN_ELECTRODES, MIN_BEATS = 8, 10  # with fewer, the maps would fit by chance
BEAT_SECONDS = 0.6  # from the R peak; the artifact's main peaks lie within this
SETTLED_SECONDS = 3.0  # by this age a beat has been reported, and withdrawn if it will be
MAX_BLOCKS = 100  # joining thousands at once would hold a live stream up
FLAT_UV, MAX_UV = 0.05, 2500.0  # a channel's beat is averaged if its peak lies between
MIN_LOCKED_SHARE = 0.2  # of the power, beyond chance, for there to be an artifact
MIN_COMPONENT_SHARE = 0.02  # of the mean beat's power; a weaker component is mostly EEG
MIN_CORRELATION = 0.8  # with a model's map; less would name a source for any smooth map
MAX_BLOOD_SPEED = 0.5  # m/s, four times the paper's


class HeadMotion(Stage):
    """Averages the beats of the electrodes with standard names. It changes and delays nothing."""

    def __init__(self, layout: Layout, field_tesla: float) -> None:
        positions = standard_positions([layout.names[column] for column in layout.eeg])
        placed = np.isfinite(positions).all(axis=1)
        self._positions, self._columns = positions[placed], np.array(layout.eeg)[placed]
        self._field_tesla = field_tesla
        self._length = round(BEAT_SECONDS * layout.rate)
        self._settled = round(SETTLED_SECONDS * layout.rate)
        self._held: list[Block] = []
        self._events: list[Event] = []
        self._total = np.zeros((self._length, len(self._columns)))
        self._energy, self._count = np.zeros((2, len(self._columns)))

    def process(self, block: Block, *, final: bool = False) -> Block:
        if len(self._columns) < MIN_ELECTRODES:
            return block
        self._held.append(
            Block(block.start, block.samples.take(self._columns, axis=1), block.flags)
        )
        if len(self._held) > MAX_BLOCKS:
            self._held = [Block.join(self._held)]
        self._events += [
            event
            for event in block.events
            if event.kind in BEAT_KINDS and event.known - event.index < self._settled - 1
        ]
        if final or block.stop - self._held[0].start > 2 * self._settled:
            self._add_beats(block.stop - (self._length if final else self._settled))
        return block

    def diagnostics(self) -> Diagnostics:
        used = self._count >= max(MIN_BEATS, self._count.max(initial=0) / 2)
        if used.sum() < MIN_ELECTRODES:
            return Diagnostics()
        count = self._count[used]
        mean = self._total[:, used] / count
        locked = np.sum(mean**2, axis=0) / (self._energy[used] / count) - 1 / count
        if np.median(locked) < MIN_LOCKED_SHARE:
            return Diagnostics()
        motion = describe_motion(mean, self._positions[used], self._field_tesla)
        return Diagnostics({"head_motion": motion})

    def _add_beats(self, stop: int) -> None:
        """Add the beats before sample `stop` to the total, and forget what only they needed."""
        held = Block.join(self._held)
        for beat in standing_beats(self._events):
            first = round(beat.index) - held.start
            part = slice(first, first + self._length)
            if first < 0 or beat.index >= stop or (held.flags[part] & UNUSABLE).any():
                continue
            epoch = np.nan_to_num(held.samples[part], posinf=0, neginf=0)
            epoch -= epoch.mean(axis=0)
            peak = np.abs(epoch).max(axis=0)
            valid = (peak > FLAT_UV) & (peak < MAX_UV)
            self._total += epoch * valid
            self._energy += np.sum(epoch**2, axis=0) * valid
            self._count += valid
        self._events = [event for event in self._events if event.index >= stop]
        self._held = [held.split(stop - held.start)[1]]


def describe_motion(beat: Samples, positions: Samples, field_tesla: float) -> dict[str, Any]:
    """The peak angular velocities that fit a mean `beat`, and the source of each of its maps.

    Data and maps are both taken about their mean over electrodes, so any reference will do.
    """
    beat = beat - beat.mean(axis=1, keepdims=True)
    rotation = [nod_map(positions, 1, field_tesla), roll_map(positions, 1, field_tesla)]
    flow = [flow_map(positions, velocity, field_tesla) for velocity in [(1, 0, 0), (0, 1, 0)]]
    (nod, roll), explained = _fit(rotation, beat)
    courses, sizes, maps = np.linalg.svd(beat, full_matrices=False)
    shares = sizes**2 / np.sum(sizes**2)
    peaks = (np.abs(courses).max(axis=0) * sizes)[:, None] * maps
    return {
        "field_tesla": field_tesla,
        "nod_degrees_per_second": round(nod, 2),
        "roll_degrees_per_second": round(roll, 2),
        "share_explained": round(explained, 2),
        "components": [
            _source(peak, rotation, flow) for peak in peaks[shares >= MIN_COMPONENT_SHARE]
        ],
    }


def _source(peak: Samples, rotation: list[Samples], flow: list[Samples]) -> str:
    """Flow and rotation have nearly the same maps, but flow is far too weak for a large one."""
    (nod, roll), by_rotation = _fit(rotation, peak[None])
    velocity, by_flow = _fit(flow, peak[None])
    if max(by_rotation, by_flow) < MIN_CORRELATION**2:
        return "other"
    if by_flow > by_rotation and math.hypot(*velocity) < MAX_BLOOD_SPEED:
        return "flow"
    return "nod" if nod > roll else "roll"


def _fit(maps: list[Samples], samples: Samples) -> tuple[list[float], float]:
    """The peak size of each map's least-squares weight, and the share of the power explained."""
    design = np.transpose(maps) - np.mean(maps, axis=1)
    weights = np.linalg.lstsq(design, samples.T)[0]
    explained = np.sum((design @ weights) ** 2) / np.sum(samples**2)
    return np.abs(weights).max(axis=1).tolist(), float(explained)
