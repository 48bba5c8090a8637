"""The samples of a Neuroscan file: how wide they are, and where they end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quietbore.util.errors import QuietboreError

PROBES, PROBE_BYTES = 5, 1 << 18  # excerpts that test a sample width: more are surer, and slower
# A width wins below this share of the other's cost; nearer 1 guesses more, refuses less.
DECISIVE_COST_RATIO = 0.97
SEAM_SAMPLES = 256  # compared on either side of a stated end; the shortest filler that is cut
SIMILAR_BITS = 1.5  # steps of the same signal differ by less than this from one stretch to the next
# The mean step between random numbers has this many bits fewer than they do. No signal nears it.
RANDOM_STEP_DEFICIT, RANDOM_STEP_TOLERANCE = 2.16, 0.3


@dataclass(frozen=True)
class SampleFile:
    """Each channel in turn has `block` consecutive samples."""

    path: Path
    start: int
    size: int  # in bytes
    channels: int
    width: int
    block: int

    @property
    def room(self) -> int:
        """The samples that would fill it."""
        return self.size // (self.channels * self.width * self.block) * self.block

    def read(self, start: int, stop: int) -> np.ndarray:
        """Counts, of shape (channel, time)."""
        first, blocks = start // self.block, -(-stop // self.block) - start // self.block
        step = self.channels * self.block
        offset = self.start + first * step * self.width
        counts = np.fromfile(self.path, f"<i{self.width}", blocks * step, offset=offset)
        rows = counts.reshape(blocks, self.channels, self.block).transpose(1, 0, 2)
        return rows.reshape(self.channels, -1)[:, start - first * self.block :][:, : stop - start]

    def steps(self, start: int, stop: int) -> np.ndarray:
        """The bits in the step to each sample from the one before. `start` is at least 1."""
        return _bits(np.diff(self.read(start - 1, stop).astype(float)))

    def cost(self) -> float:
        """Roughly the bits a byte takes after differencing. A wrong width gives noise: more."""
        if self.room < 2 or self.block * self.channels > PROBE_BYTES * PROBES:
            return np.inf
        count = min(max(PROBE_BYTES // (self.channels * self.width), 2), self.room)
        starts = np.linspace(0, self.room - count, PROBES).astype(int).tolist()
        return float(np.mean([self.steps(at + 1, at + count) for at in starts])) / self.width


def choose_layout(layouts: Sequence[SampleFile], claimed: int) -> SampleFile:
    """The one that reads most like a signal, in the bytes that hold samples at either width."""
    sure = 2 * claimed * layouts[0].channels if claimed >= SEAM_SAMPLES else layouts[0].size
    costs = {each: replace(each, size=min(each.size, sure)).cost() for each in layouts}
    best, *rest = sorted(layouts, key=costs.__getitem__)
    other = next((each for each in rest if each.width != best.width), None)
    if other is None or costs[best] < DECISIVE_COST_RATIO * costs[other]:
        return best
    for samples in best, other:
        if claimed and samples.room == claimed:
            return samples
    raise QuietboreError(
        "nothing in it tells whether its samples have 16 or 32 bits; "
        "set input.cnt_bits in a setup file"
    )


def find_length(samples: SampleFile, claimed: int, hints: Sequence[int], last_event: int) -> int:
    """The samples of signal, which other data may follow.

    The header's `claimed` length holds unless the signal plainly goes on. `hints` are lengths
    that hold only if it plainly stops there. `last_event` is the sample of the last marker.
    """
    if claimed == samples.room:
        return claimed
    if 1 < claimed < samples.room:
        seam = _seam(samples, claimed)
        if not (seam.alike and (seam.smooth or last_event >= claimed)):
            return claimed
    for hint in sorted(hints):
        if max(last_event, SEAM_SAMPLES) < hint < samples.room:
            seam = _seam(samples, hint)
            if seam.jumps and not seam.alike:
                return hint
    return _before_filler(samples, last_event + 1)


class _Seam(NamedTuple):
    alike: bool  # the steps on both sides are of one size
    jumps: bool  # the step across is larger than any before
    smooth: bool  # it is not, though one between unrelated samples would be


def _seam(samples: SampleFile, at: int) -> _Seam:
    first, stop = max(at - SEAM_SAMPLES, 1), min(at + SEAM_SAMPLES, samples.room)
    before, after = samples.steps(first, at), samples.steps(at, stop)
    counts = samples.read(first, at).astype(float)
    unrelated = np.median(_bits(counts - np.roll(counts, counts.shape[1] // 2, axis=1)))
    alike = abs(after.mean() - before.mean()) < SIMILAR_BITS
    return _Seam(alike, after[0] > before.max(), after[0] <= before.max() < unrelated)


def _before_filler(samples: SampleFile, least: int) -> int:
    """The length without any constant or random bytes at the end, but at least `least`."""
    random = 8 * samples.width - RANDOM_STEP_DEFICIT
    size, steps = max(PROBE_BYTES // (samples.channels * samples.width), SEAM_SAMPLES), np.zeros(0)
    lead, stop = np.zeros(1), samples.room
    while stop > least and len(lead) - lead.argmax() <= SEAM_SAMPLES:
        start, size = max(stop - size, least), size * 2 if size < PROBE_BYTES // 16 else size
        steps, stop = np.append(steps, samples.steps(start, stop)[::-1]), start
        # From the end backwards, how far filler outnumbers signal.
        lead = np.cumsum(np.append(0, np.where((steps == 0) | (steps > random - 2), 1, -1)))
    tail = steps[: lead.argmax()]
    if len(tail) < SEAM_SAMPLES or samples.room - len(tail) <= 1:
        return samples.room
    moving = tail[:-1][tail[:-1] > 0]
    if moving.size > 2 and abs(moving.mean() - random) > RANDOM_STEP_TOLERANCE:
        return samples.room  # as large as gradient artifact, but not random
    # The step into a constant is no part of the run of zero steps.
    return samples.room - len(tail) - int(tail[-1] == 0)


def _bits(steps: np.ndarray) -> np.ndarray:
    return np.log2(1 + np.abs(steps)).mean(axis=0)
