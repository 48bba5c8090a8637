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
from quietbore.core.breaks import NEW_SEGMENT
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import BEAT_KINDS, MARKED, Event, Kind, label, standing_beats
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Role
from quietbore.core.spans import BadRange, true_spans
from quietbore.dsp.decimate import REACH, Decimator
from quietbore.io.brainvision import MICROVOLTS, BrainVisionWriter, brainvision_paths
from quietbore.io.cleaned import CleanedWriter, cleaned_paths, save_sidecar
from quietbore.io.physio import PhysioWriter, physio_paths
from quietbore.quality.figures import QualityMeter
from quietbore.sources.auxiliary import PLETH, WAIT_SECONDS
from quietbore.sources.source import SAMPLE_DTYPE, Episode, Source
from quietbore.util.atomic import remove_together
from quietbore.util.errors import QuietboreError

BYTES_PER_SAMPLE = 4


def raw_path(output: Path) -> Path:
    return output.with_stem(f"{output.stem}_raw")


def recorded_paths(output: Path) -> tuple[Path, ...]:
    """Every file of a recording whose cleaned header is `output`."""
    brainvision_paths(output)  # only that format can be opened when it was never finished
    return (*cleaned_paths(output), *brainvision_paths(raw_path(output)), *physio_paths(output))


def bytes_per_second(source: Source, setup: Setup) -> float:
    """How fast the files grow, with two channels' worth for the physio file."""
    layout = source.layout
    channels = len(layout.names) + len(source.auxiliary)
    output_rate = setup.output.rate_for(layout.rate)
    return BYTES_PER_SAMPLE * (channels * layout.rate + (channels + 2) * output_rate)


class RecordedFiles:
    """Writes both files as the samples come, with the source's auxiliary channels last.

    With any of those, the files run WAIT_SECONDS behind. Closing writes the rest, even on an error.
    The cleaned file's marks are those of the live stream until `finish` has the final ones.
    """

    def __init__(self, output: Path, source: Source, setup: Setup, *, overwrite: bool) -> None:
        if overwrite:
            remove_together(recorded_paths(output))
        layout = source.layout
        self.length = 0  # raw samples taken
        self.markers: list[Event] = []
        self._beats: list[Event] = []
        self._episodes: list[tuple[str, float, float]] = []
        self._last: np.ndarray = np.zeros((1, len(layout.names)), SAMPLE_DTYPE)
        self._setup, self._rate = setup, layout.rate
        self._auxiliary = extra = source.auxiliary
        self._wait = round(WAIT_SECONDS * layout.rate) if extra else 0
        self._raw_waiting = self._cleaned_waiting = np.zeros((0, len(layout.names)))
        self._decimated = np.zeros((0, len(extra)))
        output_rate = setup.output.rate_for(layout.rate)
        self._decimator = Decimator(layout.rate, output_rate)
        self._quality = QualityMeter(output_rate, layout.rate, layout.eeg)

        names = [*layout.names, *(channel.name for channel in extra)]
        units = [*(source.units or [MICROVOLTS] * len(layout.names)), *(c.unit for c in extra)]
        self._roles = dict.fromkeys(names, Role.OTHER) | dict(
            zip(names, layout.roles, strict=False)
        )
        date = datetime.datetime.now(datetime.UTC)
        with contextlib.ExitStack() as files:
            self._raw = BrainVisionWriter(
                raw_path(output),
                names,
                layout.rate,
                units=units,
                resolutions=[*source.scales, *[1] * len(extra)],
                date=date,
                overwrite=overwrite,
            )
            files.enter_context(self._raw)
            self._cleaned = CleanedWriter(
                output, names, output_rate, units=units, date=date, overwrite=overwrite
            )
            files.enter_context(self._cleaned)
            pleth = names.index(PLETH) if any(each.name == PLETH for each in extra) else None
            self._physio = PhysioWriter(output, output_rate, pleth, layout.ecg, overwrite=overwrite)
            files.callback(self._physio.close)
            for change in as_changes(setup):
                self._raw.mark(*label(change.at(0)), 0)
            warning = (
                "The recording was not ended properly, so its last moments may be missing. "
                "Clean the raw file with `quietbore clean`."
            )
            self._save_sidecar(Diagnostics(warnings=[warning]))
            self._files = files.pop_all()
        self._drained = False

    def write_raw(self, block: Block, limit: float) -> None:
        """Take raw samples, in the source's units, and the events before sample `limit`.

        If it does not follow the last one, the gap is filled.
        """
        if block.start > self.length:
            self._raw.mark("BAD_missing", "", self.length, block.start - self.length)
            self._raw.mark(NEW_SEGMENT, "", block.start)  # the stages start again; so must a replay
        while count := min(block.start - self.length, round(self._rate)):
            self._append_raw(self._last.repeat(count, axis=0))
        for first, stop in true_spans(block.flags & SampleFlag.MISSING != 0, block.start):
            self._raw.mark("BAD_missing", "", first, stop - first)
        self._append_raw(block.samples)
        for event in block.events:
            if event.kind in MARKED and event.index < limit:
                self._raw.mark(*label(event), round(event.index), _length(event, self._rate))
                self.markers.append(event)
            if event.kind is Kind.TRIGGER:
                self._physio.trigger(event.index / self._rate)

    def write_cleaned(self, block: Block, bad: Sequence[BadRange] = ()) -> None:
        """Take a block from the stages, in microvolts at the output rate, and what in it is bad."""
        rate = self._cleaned.rate
        for reason, first, stop in bad:  # before the samples, which must never be there unmarked
            self._cleaned.mark(f"BAD_{reason}", "", first, stop - first)
        self._cleaned_waiting = np.concatenate([self._cleaned_waiting, block.samples])
        self._release_cleaned()
        for event in block.events:
            if event.kind in MARKED:
                self._cleaned.mark(*label(event), round(event.index), _length(event, rate))
            elif event.kind in BEAT_KINDS:
                self._beats.append(event)

    def mark_episode(self, episode: Episode) -> None:
        """Mark a fault in the raw file now, and in the cleaned one at `finish`."""
        device, fault, first, stop = episode
        self._raw.mark(device, fault, first, max(stop - first, 1))
        self._episodes.append(
            (f"{device}/{fault}", first / self._rate, (stop - first) / self._rate)
        )

    def sync(self) -> None:
        self._raw.sync()
        self._cleaned.sync()

    def beats(self) -> list[float]:
        """The heartbeats that stood, in seconds."""
        return [beat.index / self._cleaned.rate for beat in standing_beats(self._beats)]

    def finish(self, diagnostics: Diagnostics) -> None:
        """Write the rest, the cleaned file's final marks, and the sidecar."""
        self._drain()
        self.sync()
        with contextlib.suppress(OSError):  # the sidecar matters more
            quality = self._quality.figures(diagnostics, self.beats(), self._read_raw)
            diagnostics.decisions["quality"] = quality
        # Each is tried, though a viewer may keep another from being replaced.
        refusals = []
        for step in (
            lambda: self._mark_cleaned(diagnostics),
            lambda: self._save_sidecar(diagnostics),
            self._physio.finish,
        ):
            try:
                step()
            except QuietboreError as error:
                refusals.append(str(error))
        if refusals:
            raise QuietboreError("; ".join(refusals))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # A disk that fails here has failed already, and that has been said.
        with contextlib.suppress(OSError), self._files:
            self._drain()

    def _mark_cleaned(self, diagnostics: Diagnostics) -> None:
        with self._cleaned.fresh_markers():
            for event in self.markers:
                self._cleaned.annotate(
                    "/".join(label(event)), event.index / self._rate, _seconds(event)
                )
            for episode in self._episodes:
                self._cleaned.annotate(*episode)
            self._cleaned.mark_diagnostics(diagnostics)

    def _read_raw(self, first: int, stop: int) -> Samples:
        row = np.dtype((SAMPLE_DTYPE, len(self._roles)))
        return np.fromfile(self._raw.paths[2], row, stop - first, offset=first * row.itemsize)

    def _save_sidecar(self, diagnostics: Diagnostics) -> None:
        name = self._raw.paths[0].name
        path = self._cleaned.sidecar
        save_sidecar(path, diagnostics, self._setup, input=name, live=True, roles=self._roles)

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
        if self._auxiliary:
            extra = np.column_stack([channel.read(count) for channel in self._auxiliary])
            decimated = self._decimator.process(Block.of(self._raw.length, extra), final=final)
            self._decimated = np.concatenate([self._decimated, decimated.samples])
            samples = np.hstack([samples, extra.astype(samples.dtype)])
        self._raw.write(samples)

    def _release_cleaned(self) -> None:
        samples = self._cleaned_waiting
        if self._auxiliary:
            count = min(len(samples), len(self._decimated))
            samples = np.hstack([samples[:count], self._decimated[:count]])
            self._decimated = self._decimated[count:]
        self._cleaned_waiting = self._cleaned_waiting[len(samples) :]
        self._cleaned.write(samples)
        self._quality.add(samples)
        self._physio.write(samples)

    def _drain(self) -> None:
        if self._drained:
            return
        self._drained = True
        self._release_raw(len(self._raw_waiting), final=True)
        self._release_cleaned()
        # Lowering the rate blurs the edges of a gap, so its mark reaches as far as the filter.
        margin = round(REACH * self._rate / self._cleaned.rate)
        for channel in self._auxiliary:
            for first, stop in channel.gaps():
                span = max(first - margin, 0), min(stop + margin, self.length)
                self.mark_episode(Episode(channel.device, f"no {channel.name}", *span))


def _seconds(event: Event) -> float:
    return event.value / 1000 if event.kind is Kind.MARKER else 0.0


def _length(event: Event, rate: float) -> int:
    return max(round(_seconds(event) * rate), 1)
