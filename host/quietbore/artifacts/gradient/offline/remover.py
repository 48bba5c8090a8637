"""The stage that removes the gradient artifact from a whole recording."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from quietbore.artifacts.gradient.offline.alignment import Run
from quietbore.artifacts.gradient.offline.clipping import ClippingDetector
from quietbore.artifacts.gradient.offline.disk import release_pages, store_on_disk
from quietbore.artifacts.gradient.offline.gain import WINDOWS_SECONDS, gain_changes
from quietbore.artifacts.gradient.offline.run_detection import RunDetector
from quietbore.artifacts.gradient.offline.template import DAMAGED, SweepTemplates
from quietbore.artifacts.gradient.residue import ResidueDetector
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.overlap import prefetched
from quietbore.core.stage import Stage
from quietbore.dsp.decimate import REACH, Decimator
from quietbore.util.errors import QuietboreError

WORKING_RATE = 500.0  # Hz, at least; higher gives the gain fit more band, and costs disk and time
CHUNK_SECONDS = 40.0  # longer wastes less on overlap, and takes more memory
RESIDUE_SECONDS = 0.04  # marked on each side of any residue, which bridges the gaps between slices
BOUNDARY_SAMPLES = 2 * math.ceil(REACH)  # how far from a run's end its template may not fit
# A run's end is interpolated where its curvature passes both. Lower limits leave less residual, but
# replace more EEG.
ROUGH_RATIO, MIN_ROUGH_MICROVOLTS = 8.0, 5.0


class GradientRemover(Stage):
    """Average artifact subtraction on a whole recording, with decimation.

    The recording is read twice. `prepare` takes the first pass, and cleans a decimated copy on
    disk. The second, through `process`, only paces the output and supplies its events. Blocks are
    microvolts, of shape (time, channel). Output is flagged GRADIENT_REMOVED, GRADIENT_LEFT or
    CLIPPED.

    Parameters
    ----------
    layout
        The input's rate and channels.
    settings
        The [gradient] table.
    output_rate
        In Hz, no higher than the input's.
    """

    def __init__(self, layout: Layout, settings: GradientSettings, output_rate: float) -> None:
        for name in settings.skip:
            if name not in layout.names:
                raise QuietboreError(f"gradient.skip names {name!r}, which is not a channel")
        self._input, self._settings = layout, settings
        self._corrected = np.array([name not in settings.skip for name in layout.names])
        self._judged = [c for c in layout.eeg if self._corrected[c]]
        factor = min(math.ceil(WORKING_RATE / output_rate), int(layout.rate / output_rate))
        self._rate = output_rate * factor
        self._to_output = Decimator(self._rate, output_rate)
        self._cleaned = Block.of(0, np.empty((0, len(layout.names))))
        self._diagnostics = Diagnostics()
        self._next_row = 0

    def prepare(self, blocks: Iterable[Block], triggers: Sequence[int]) -> None:
        """Clean the whole recording. `triggers` are the scanner's, in input samples, if any."""
        clipping = ClippingDetector(self._input, self._rate)
        channels = len(self._input.names)
        observed = map(clipping.observe, prefetched(blocks))
        self._cleaned = store_on_disk(self._decimated(prefetched(observed)), channels)
        clipping_warnings = clipping.mark(self._cleaned.flags)
        layout = replace(self._input, rate=self._rate)
        detector = RunDetector(
            self._cleaned.samples, layout, self._settings, triggers, self._input.rate
        )
        residues = [self._clean(run) for run in detector.runs]
        for end in sorted({end for run in detector.runs for end in (run.start, run.stop)}):
            self._interpolate_boundary(end)
        # From the end of the run before, since a prescan has the same maps.
        ends = [0, *(run.stop for run in detector.runs[:-1]), len(self._cleaned)]
        for residue, (first, stop) in zip(residues, pairwise(ends), strict=False):
            self._flag_residue(residue, first, stop)
        self._diagnostics = detector.diagnostics()
        self._diagnostics.warnings += clipping_warnings

    def process(self, block: Block, *, final: bool = False) -> Block:
        if not len(self._cleaned):
            raise ValueError("the recording has not been through `prepare`")
        scale = self._rate / self._input.rate
        rows = slice(self._next_row, len(self._cleaned) if final else int(block.stop * scale))
        self._next_row = rows.stop
        events = tuple(
            replace(e, index=e.index * scale, known=e.known * scale) for e in block.events
        )
        samples, flags = self._cleaned.samples[rows].copy(), self._cleaned.flags[rows].copy()
        release_pages()
        return self._to_output.process(Block(rows.start, samples, flags, events), final=final)

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics()
        found.add(self._diagnostics)
        return found

    def _decimated(self, blocks: Iterable[Block]) -> Iterator[Block]:
        decimator, stop = Decimator(self._input.rate, self._rate), 0
        for block in blocks:
            yield decimator.process(block)
            stop = block.stop
        yield decimator.process(Block.of(stop, self._cleaned.samples[:0]), final=True)

    def _clean(self, run: Run) -> ResidueDetector:
        """Subtract its artifact, and return what can find the rest."""
        samples = self._cleaned.samples[run.start : run.stop]
        flags = self._cleaned.flags[run.start : run.stop]
        count = max(round(len(samples) / (CHUNK_SECONDS * self._rate)), 1)
        size = math.ceil(len(samples) / count)
        chunks = [slice(first, first + size) for first in range(0, len(samples), size)]
        blank = (Block.of(0, np.zeros(samples[chunk].shape)) for chunk in chunks)
        artifact = store_on_disk(blank, samples.shape[1]).samples
        for rows, template in SweepTemplates(self._cleaned, run, self._settings, self._rate):
            release_pages()
            self._cleaned.flags[rows] |= (
                SampleFlag.GRADIENT_LEFT if template is None else SampleFlag.GRADIENT_REMOVED
            ).value
            if template is not None:
                artifact[rows.start - run.start : rows.stop - run.start] = (
                    template * self._corrected
                )
        for chunk in chunks:
            samples[chunk] -= artifact[chunk]
            release_pages()
        residue = ResidueDetector(artifact[chunks[0]][:, self._judged], self._rate)
        if self._settings.window:
            return residue

        # Chunks overlap, so each is changed only once the next has been read.
        overlap = round(max(WINDOWS_SECONDS) * self._rate)
        pending: tuple[slice, Samples | float] = (slice(0), 0.0)
        for chunk in chunks:
            wide = slice(max(chunk.start - overlap, 0), chunk.stop + overlap)
            valid = flags[wide] == SampleFlag.GRADIENT_REMOVED.value
            valid[:BOUNDARY_SAMPLES] = valid[-BOUNDARY_SAMPLES:] = False
            changes = gain_changes(samples[wide], artifact[wide], valid, self._rate)
            samples[pending[0]] -= pending[1]
            release_pages()
            pending = chunk, changes[chunk.start - wide.start :][:size] * self._corrected
        samples[pending[0]] -= pending[1]
        return residue

    def _flag_residue(self, residue: ResidueDetector, first: int, stop: int) -> None:
        size, margin = round(CHUNK_SECONDS * self._rate), round(RESIDUE_SECONDS * self._rate)
        for start in range(first, stop, size):
            rows = slice(max(start - residue.memory, 0), min(start + size, stop))
            found = rows.start + residue.found_in(self._cleaned.samples[rows][:, self._judged])
            found = found[self._cleaned.flags[found] & DAMAGED == 0]
            near = (found[:, None] + np.arange(-margin, margin)).clip(0, len(self._cleaned) - 1)
            self._cleaned.flags[near] |= SampleFlag.GRADIENT_LEFT.value
            release_pages()

    def _interpolate_boundary(self, end: int) -> None:
        """Replace any residual at a run's start or end with a straight line, and flag it."""
        first = max(end - 8 * BOUNDARY_SAMPLES, 0)
        around = self._cleaned.samples[first : end + 8 * BOUNDARY_SAMPLES]
        curvature = np.abs(np.diff(around[:, self._corrected], 2, axis=0))
        if not curvature.size:
            return
        limits = np.maximum(ROUGH_RATIO * np.median(curvature, axis=0), MIN_ROUGH_MICROVOLTS)
        rough = first + 1 + np.flatnonzero(np.mean(curvature > limits, axis=1) >= 1 / 3)
        rough = rough[np.abs(rough - end) <= BOUNDARY_SAMPLES]
        if not len(rough):
            return
        # Beyond the file's end there is nothing to interpolate to, so the line is level.
        before, after = int(rough[0]) - 2, int(rough[-1]) + 2
        ends = [row for row in (before, after) if 1 < row < len(self._cleaned) - 2]
        rows = slice(before + 1 if before in ends else 0, after if after in ends else None)
        gap = self._cleaned.samples[rows]
        left, right = self._cleaned.samples[[ends[0], ends[-1]]]
        line = np.linspace(left, right, len(gap) + 2)[1:-1]
        gap[:, self._corrected] = line[:, self._corrected]
        self._cleaned.flags[rows] |= SampleFlag.GRADIENT_LEFT.value
