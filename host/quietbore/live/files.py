"""The files of a live recording: every raw sample, and the cleaned stream."""

import contextlib
import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np

from quietbore.config.changes import as_changes
from quietbore.config.setup import Setup
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import BadSpan, Diagnostics
from quietbore.core.events import BEAT_KINDS, MARKED, Event, Kind, label, standing_beats
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.dsp.decimate import REACH, Decimator
from quietbore.io.brainvision import MICROVOLTS, BrainVisionWriter, brainvision_paths
from quietbore.io.cleaned import CleanedWriter, cleaned_paths, save_sidecar
from quietbore.io.physio import PhysioWriter, physio_paths
from quietbore.protocol.messages import Message
from quietbore.rack.oximeter import WAIT_SECONDS, oximeter_channels
from quietbore.util.errors import QuietboreError

BYTES_PER_SAMPLE = 4


def raw_path(output: Path) -> Path:
    return output.with_stem(f"{output.stem}_raw")


def recorded_paths(output: Path) -> tuple[Path, ...]:
    """Every file of a recording whose cleaned header is `output`."""
    brainvision_paths(output)  # only that format can be opened when it was never finished
    return (*cleaned_paths(output), *brainvision_paths(raw_path(output)), *physio_paths(output))


def bytes_per_second(layout: Layout, setup: Setup) -> float:
    channels = len(layout.names) + len(oximeter_channels(setup.rack.oximeter, layout.rate))
    output_rate = setup.output.rate_for(layout.rate)
    return BYTES_PER_SAMPLE * (channels * layout.rate + (channels + 2) * output_rate)


def check_names(layout: Layout, setup: Setup) -> None:
    for channel in oximeter_channels(setup.rack.oximeter, layout.rate):
        if channel.name in layout.names:
            raise QuietboreError(f"channels.names has {channel.name!r}, which the oximeter needs")


class RecordedFiles:
    """Writes both files as the samples come, with the oximeter's channels, if any, at the end.

    With an oximeter the files run WAIT_SECONDS behind. Closing writes the rest, even on an error.
    The cleaned file's marks are those of the live stream until `finish` has the final ones.
    """

    def __init__(
        self,
        output: Path,
        layout: Layout,
        setup: Setup,
        microvolts_per_count: float,
        *,
        overwrite: bool,
    ) -> None:
        self.length = 0  # raw samples taken
        self.markers: list[Event] = []
        self._beats: list[Event] = []
        self._episodes: list[tuple[str, float, float]] = []
        self._bad: list[BadSpan] = []
        self._last = np.zeros((1, len(layout.names)))
        self._setup, self._rate = setup, layout.rate
        self._oximeter = extra = oximeter_channels(setup.rack.oximeter, layout.rate)
        self._wait = round(WAIT_SECONDS * layout.rate) if extra else 0
        self._raw_waiting = self._cleaned_waiting = np.zeros((0, len(layout.names)))
        self._decimated = np.zeros((0, len(extra)))
        output_rate = setup.output.rate_for(layout.rate)
        self._decimator = Decimator(layout.rate, output_rate)

        names = [*layout.names, *(channel.name for channel in extra)]
        units = [MICROVOLTS] * len(layout.names) + [channel.unit for channel in extra]
        steps = [microvolts_per_count] * len(layout.names) + [1] * len(extra)
        date = datetime.datetime.now(datetime.UTC)
        with contextlib.ExitStack() as files:
            self._raw = BrainVisionWriter(
                raw_path(output),
                names,
                layout.rate,
                units=units,
                microvolts_per_count=steps,
                date=date,
                overwrite=overwrite,
            )
            files.enter_context(self._raw)
            self._cleaned = CleanedWriter(
                output, names, output_rate, units=units, date=date, overwrite=overwrite
            )
            files.enter_context(self._cleaned)
            pleth = len(layout.names) if extra else None
            self._physio = PhysioWriter(output, output_rate, pleth, layout.ecg, overwrite=overwrite)
            files.callback(self._physio.close)
            for change in as_changes(setup):
                self._raw.mark(*label(change.at(0)), 0)
            self._save_sidecar(Diagnostics(warnings=["The recording was not ended properly."]))
            self._files = files.pop_all()
        self._drained = False

    def write_raw(self, block: Block, oximeter: Sequence[Message], limit: float) -> None:
        """Take the rack's counts or microvolts, with the events that lie before sample `limit`.

        If it does not follow the last one, the gap is filled.
        """
        assert block.raw is not None
        if block.start > self.length:
            self._raw.mark("BAD_missing", "", self.length, block.start - self.length)
        while count := min(block.start - self.length, round(self._rate)):
            self._append_raw(self._last.repeat(count, axis=0))
        for channel in self._oximeter:
            channel.add(oximeter)
        missing = np.diff((block.flags & SampleFlag.MISSING) != 0, prepend=False, append=False)
        for first, stop in np.flatnonzero(missing).reshape(-1, 2).tolist():
            self._raw.mark("BAD_missing", "", block.start + first, stop - first)
        self._append_raw(block.raw)
        for event in block.events:
            if event.kind in MARKED and event.index < limit:
                self._raw.mark(*label(event), round(event.index))
                self.markers.append(event)
            if event.kind is Kind.TRIGGER:
                self._physio.trigger(event.index / self._rate)

    def write_cleaned(self, block: Block, bad: Sequence[tuple[str, int, int]] = ()) -> None:
        """Take a block from the stages, with the reason, first sample and stop of what is bad."""
        rate = self._cleaned.rate
        for reason, first, stop in bad:  # before the samples, which must never be there unmarked
            self._cleaned.mark(f"BAD_{reason}", "", first, stop - first)
            self._bad.append(BadSpan(reason, first / rate, (stop - first) / rate))
        self._cleaned_waiting = np.concatenate([self._cleaned_waiting, block.samples])
        self._release_cleaned()
        for event in block.events:
            if event.kind in MARKED:
                self._cleaned.mark(*label(event), round(event.index))
            elif event.kind in BEAT_KINDS:
                self._beats.append(event)

    def mark_episode(self, what: str, first: int, stop: int) -> None:
        """Mark the raw samples during which something was wrong with the rack."""
        self._raw.mark("Rack", what, first, max(stop - first, 1))
        self._episodes.append((f"Rack/{what}", first / self._rate, (stop - first) / self._rate))

    def sync(self) -> None:
        self._raw.sync()
        self._cleaned.sync()

    def live_bad(self) -> list[BadSpan]:
        return list(self._bad)

    def beats(self) -> list[float]:
        """The heartbeats that stood, in seconds."""
        return [beat.index / self._cleaned.rate for beat in standing_beats(self._beats)]

    def finish(self, diagnostics: Diagnostics) -> None:
        """Write the rest, and the sidecar. What the oximeter missed is added to `diagnostics`."""
        self._drain()
        self.sync()
        if self._oximeter and self.length:
            without = min(sum(n for _, n in channel.gaps()) for channel in self._oximeter)
            if without == self.length:
                diagnostics.warnings.append(
                    "The oximeter gave no value; check its sensor, its cable and rack.oximeter."
                )
        with self._cleaned.fresh_markers():
            for event in self.markers:
                self._cleaned.annotate("/".join(label(event)), event.index / self._rate)
            for episode in self._episodes:
                self._cleaned.annotate(*episode)
            self._cleaned.mark_diagnostics(diagnostics)
        self._save_sidecar(diagnostics)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # A disk that fails here has failed already, and that has been said.
        with contextlib.suppress(OSError), self._files:
            self._drain()

    def _save_sidecar(self, diagnostics: Diagnostics) -> None:
        name = self._raw.paths[0].name
        save_sidecar(self._cleaned.sidecar, diagnostics, self._setup, input=name, live=True)

    def _append_raw(self, samples: Samples) -> None:
        if not len(samples):
            return
        self.length, self._last = self.length + len(samples), samples[-1:]
        waiting = self._raw_waiting
        self._raw_waiting = np.concatenate([waiting, samples]) if len(waiting) else samples
        if (ready := len(self._raw_waiting) - self._wait) > 0:
            self._release_raw(ready)

    def _release_raw(self, count: int, *, final: bool = False) -> None:
        samples, self._raw_waiting = self._raw_waiting[:count], self._raw_waiting[count:]
        if not self._oximeter:
            self._raw.write(samples)
            return
        extra = np.column_stack([channel.read(count) for channel in self._oximeter])
        block = Block.of(self._raw.length, extra)
        self._raw.write(np.hstack([samples, extra.astype(samples.dtype)]))
        decimated = self._decimator.process(block, final=final).samples
        self._decimated = np.concatenate([self._decimated, decimated])

    def _release_cleaned(self) -> None:
        samples = self._cleaned_waiting
        if self._oximeter:
            count = min(len(samples), len(self._decimated))
            samples = np.hstack([samples[:count], self._decimated[:count]])
            self._decimated = self._decimated[count:]
        self._cleaned_waiting = self._cleaned_waiting[len(samples) :]
        self._cleaned.write(samples)
        self._physio.write(samples)

    def _drain(self) -> None:
        if self._drained:
            return
        self._drained = True
        self._release_raw(len(self._raw_waiting), final=True)
        self._release_cleaned()
        # Lowering the rate blurs the edges of a gap, so its mark reaches as far as the filter.
        margin = round(REACH * self._rate / self._cleaned.rate)
        for channel in self._oximeter:
            for first, length in channel.gaps():
                start, stop = max(first - margin, 0), min(first + length + margin, self.length)
                self._raw.mark("Oximeter", f"no {channel.name}", start, stop - start)
                onset, duration = start / self._rate, (stop - start) / self._rate
                self._episodes.append((f"Oximeter/no {channel.name}", onset, duration))
