"""The stage that removes the gradient artifact from a whole recording."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from quietbore.artifacts.gradient.offline.alignment import Run
from quietbore.artifacts.gradient.offline.clipping import ClippingDetector
from quietbore.artifacts.gradient.offline.disk import release_pages, store_on_disk
from quietbore.artifacts.gradient.offline.gain import WINDOWS_SECONDS, gain_changes
from quietbore.artifacts.gradient.offline.run_detection import RunDetector
from quietbore.artifacts.gradient.offline.template import Templates
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.dsp.decimate import REACH, Decimator
from quietbore.util.errors import QuietboreError

WORKING_RATE = 500.0  # at least, if the input allows: gain is judged above the EEG's band
PIECE_SECONDS = 40.0
SEAM = 2 * math.ceil(REACH)  # how far from a run's end its template may not fit
ROUGH, MIN_ROUGH_MICROVOLTS = 8.0, 5.0  # a seam's bends, against the median of those around it


class GradientRemover(Stage):
    """Cleans a recording that is read twice, and gives it at `output_rate`.

    `prepare` takes the first reading, and cleans a decimated copy of it on disk. The second
    reading, through `process`, only sets the pace at which that copy is handed on.
    """

    def __init__(self, layout: Layout, settings: GradientSettings, output_rate: float) -> None:
        for name in settings.skip:
            if name not in layout.names:
                raise QuietboreError(f"gradient.skip names {name!r}, which is not a channel")
        self._input, self._settings = layout, settings
        self._corrected = np.array([name not in settings.skip for name in layout.names])
        factor = min(math.ceil(WORKING_RATE / output_rate), int(layout.rate / output_rate))
        self._rate = output_rate * factor
        self._to_output = Decimator(self._rate, output_rate)
        self._copy = Block.of(0, np.empty((0, len(layout.names))))
        self._found = Diagnostics()
        self._released = 0

    def prepare(self, blocks: Iterable[Block], triggers: Sequence[int]) -> None:
        """Take the whole recording, and the samples of the scanner's triggers if it has any."""
        rails = ClippingDetector(self._input, self._rate)
        channels = len(self._input.names)
        self._copy = store_on_disk(self._decimated(map(rails.watch, blocks)), channels)
        clipped = rails.mark(self._copy.flags)
        layout = replace(self._input, rate=self._rate)
        survey = RunDetector(self._copy.samples, layout, self._settings, triggers, self._input.rate)
        for run in survey.runs:
            self._clean(run)
        for end in sorted({end for run in survey.runs for end in (run.start, run.stop)}):
            self._bridge(end)
        self._found = survey.diagnostics()
        self._found.warnings += clipped

    def process(self, block: Block, *, final: bool = False) -> Block:
        if not len(self._copy):
            raise ValueError("the recording has not been through `prepare`")
        scale = self._rate / self._input.rate
        rows = slice(self._released, len(self._copy) if final else int(block.stop * scale))
        self._released = rows.stop
        events = tuple(
            replace(e, index=e.index * scale, known=e.known * scale) for e in block.events
        )
        samples, flags = self._copy.samples[rows].copy(), self._copy.flags[rows].copy()
        release_pages()
        return self._to_output.process(Block(rows.start, samples, flags, events), final=final)

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics()
        found.add(self._found)
        return found

    def _decimated(self, blocks: Iterable[Block]) -> Iterator[Block]:
        decimator, stop = Decimator(self._input.rate, self._rate), 0
        for block in blocks:
            yield decimator.process(block)
            stop = block.stop
        yield decimator.process(Block.of(stop, self._copy.samples[:0]), final=True)

    def _clean(self, run: Run) -> None:
        samples = self._copy.samples[run.start : run.stop]
        flags = self._copy.flags[run.start : run.stop]
        count = max(round(len(samples) / (PIECE_SECONDS * self._rate)), 1)
        size = math.ceil(len(samples) / count)
        pieces = [slice(first, first + size) for first in range(0, len(samples), size)]
        blank = (Block.of(0, np.zeros(samples[piece].shape)) for piece in pieces)
        artifact = store_on_disk(blank, samples.shape[1]).samples
        for rows, template in Templates(self._copy, run, self._settings, self._rate):
            release_pages()
            self._copy.flags[rows] |= (
                SampleFlag.GRADIENT_LEFT if template is None else SampleFlag.GRADIENT_REMOVED
            ).value
            if template is not None:
                artifact[rows.start - run.start : rows.stop - run.start] = (
                    template * self._corrected
                )
        for piece in pieces:
            samples[piece] -= artifact[piece]
            release_pages()
        if self._settings.window:
            return

        # Pieces overlap, so each is changed only once the next has been read.
        overlap = round(max(WINDOWS_SECONDS) * self._rate)
        waiting: tuple[slice, Samples | float] = (slice(0), 0.0)
        for piece in pieces:
            wide = slice(max(piece.start - overlap, 0), piece.stop + overlap)
            valid = flags[wide] == SampleFlag.GRADIENT_REMOVED.value
            valid[:SEAM] = valid[-SEAM:] = False
            changes = gain_changes(samples[wide], artifact[wide], valid, self._rate)
            samples[waiting[0]] -= waiting[1]
            release_pages()
            waiting = piece, changes[piece.start - wide.start :][:size] * self._corrected
        samples[waiting[0]] -= waiting[1]

    def _bridge(self, end: int) -> None:
        """Put a straight line, and a flag, in place of whatever is left at the end of a run."""
        first = max(end - 8 * SEAM, 0)
        around = self._copy.samples[first : end + 8 * SEAM]
        bends = np.abs(np.diff(around[:, self._corrected], 2, axis=0))
        if not bends.size:
            return
        limits = np.maximum(ROUGH * np.median(bends, axis=0), MIN_ROUGH_MICROVOLTS)
        rough = first + 1 + np.flatnonzero(np.mean(bends > limits, axis=1) >= 1 / 3)
        rough = rough[np.abs(rough - end) <= SEAM]
        if not len(rough):
            return
        # Beyond the file's end there is nothing to bridge to, so the line is level.
        before, after = int(rough[0]) - 2, int(rough[-1]) + 2
        ends = [row for row in (before, after) if 1 < row < len(self._copy) - 2]
        rows = slice(before + 1 if before in ends else 0, after if after in ends else None)
        seam = self._copy.samples[rows]
        left, right = self._copy.samples[[ends[0], ends[-1]]]
        line = np.linspace(left, right, len(seam) + 2)[1:-1]
        seam[:, self._corrected] = line[:, self._corrected]
        self._copy.flags[rows] |= SampleFlag.GRADIENT_LEFT.value
