"""The files of a live recording: every raw sample, and the cleaned stream."""

import contextlib
import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np

from quietbore.errors import QuietboreError
from quietbore.files.brainvision import MICROVOLTS, BrainVisionWriter, brainvision_paths
from quietbore.files.cleaned import CleanedWriter, cleaned_paths
from quietbore.files.oximeter import WAIT_SECONDS, oximeter_channels
from quietbore.protocol import Flag
from quietbore.protocol.messages import Message
from quietbore.settings import Setup
from quietbore.stages.block import Block, Event, Findings, Kind, Layout
from quietbore.stages.decimate import REACH, Decimator

_MARKER_TYPES = {Kind.TRIGGER: "Scanner", Kind.STIMULUS: "Stimulus", Kind.RESPONSE: "Response"}


def raw_path(output: Path) -> Path:
    return output.with_stem(f"{output.stem}_raw")


def recorded_paths(output: Path) -> tuple[Path, ...]:
    """Every file of a recording whose cleaned header is `output`."""
    return (*cleaned_paths(output), *brainvision_paths(raw_path(output)))


def check_names(layout: Layout, setup: Setup) -> None:
    for channel in oximeter_channels(setup.rack.oximeter, layout.rate):
        if channel.name in layout.names:
            raise QuietboreError(f"channels.names has {channel.name!r}, which the oximeter needs")


class RecordedFiles:
    """Writes both files as the samples come, with the oximeter's channels, if any, at the end.

    With an oximeter the files run WAIT_SECONDS behind. Closing writes the rest, even on an error.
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
            self._files = files.pop_all()
        self._drained = False

    def write_raw(self, block: Block, oximeter: Sequence[Message], limit: float) -> None:
        """Take a block from the rack, with the events that lie before sample `limit`."""
        assert block.raw is not None
        self.length += len(block)
        self._raw_waiting = np.concatenate([self._raw_waiting, block.raw])
        for channel in self._oximeter:
            channel.add(oximeter)
        if (ready := len(self._raw_waiting) - self._wait) > 0:
            self._release_raw(ready)
        for event in block.events:
            if event.kind in _MARKER_TYPES and event.index < limit:
                self._raw.mark(*_marker(event), round(event.index))
                self.markers.append(event)
        missing = np.diff((block.flags & Flag.MISSING) != 0, prepend=False, append=False)
        for first, stop in np.flatnonzero(missing).reshape(-1, 2).tolist():
            self._raw.mark("BAD_missing", "", block.start + first, stop - first)

    def write_cleaned(self, block: Block) -> None:
        """Take a block from the stages."""
        self._cleaned_waiting = np.concatenate([self._cleaned_waiting, block.samples])
        self._release_cleaned()

    def finish(self, findings: Findings) -> None:
        """Write the rest, and the sidecar. What the oximeter missed is added to `findings`."""
        self._drain()
        for event in self.markers:
            self._cleaned.annotate("/".join(_marker(event)), event.index / self._rate)
        if self._oximeter and self.length:
            without = min(sum(n for _, n in channel.gaps()) for channel in self._oximeter)
            if without == self.length:
                findings.warnings.append(
                    "The oximeter gave no value; check its sensor, its cable and rack.oximeter."
                )
        self._cleaned.finish(findings, self._setup, input=self._raw.paths[0].name, live=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._files:
            self._drain()

    def _release_raw(self, count: int, *, final: bool = False) -> None:
        samples, self._raw_waiting = self._raw_waiting[:count], self._raw_waiting[count:]
        if not self._oximeter:
            self._raw.write(samples)
            return
        extra = np.column_stack([channel.read(count) for channel in self._oximeter])
        block = Block.of(self._raw.length, extra)
        self._raw.write(np.hstack([samples, extra]))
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
                self._cleaned.annotate(f"Oximeter/no {channel.name}", onset, duration)


def _marker(event: Event) -> tuple[str, str]:
    """An event's BrainVision type and description."""
    kind = _MARKER_TYPES[event.kind]
    return kind, "Trigger" if event.kind is Kind.TRIGGER else f"{kind[0]}{event.value:3}"
