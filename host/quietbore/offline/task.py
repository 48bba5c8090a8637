"""The cleaning of one file into another, from opening it to its report."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from quietbore.config.setup import Setup
from quietbore.core.diagnostics import Diagnostics
from quietbore.io.bids.derivative import recording_keys, share_electrodes, write_tables
from quietbore.io.cleaned import CleanedWriter, cleaned_paths, save_sidecar, whole_or_nothing
from quietbore.io.events import read_events
from quietbore.io.recording import Recording
from quietbore.io.writers.scratch import ScratchRecording
from quietbore.offline.cleaning import Cleaning, open_recording
from quietbore.rack.model.rack import RackFactory
from quietbore.util.atomic import check_free, write_atomic
from quietbore.util.errors import QuietboreError, explain

ReportShare = Callable[[float], None]  # the share that is done


class Outcome(NamedTuple):
    diagnostics: Diagnostics
    seconds: float
    files: list[Path]


@dataclass(frozen=True)
class Task:
    """`engine` names the rack that live cleaning goes through, and is None offline.

    With a `dataset`, the source is in it, and the output is part of a BIDS derivative.
    """

    source: Path
    output: Path
    engine: str | None = None
    rate: float | None = None
    setup_file: Path | None = None
    overwrite: bool = False
    report: Path | None = None
    events: Path | None = None
    replace_events: bool = False
    beats: Path | None = None
    ev2_seconds: bool = False
    dataset: Path | None = None

    def run(self, rack: RackFactory | None, progress: ReportShare = lambda share: None) -> Outcome:
        files = [*cleaned_paths(self.output), *filter(None, [self.report])]
        check_free(filter(None, [self.report]), overwrite=self.overwrite)
        recording, setup = self.open()
        seconds = recording.length / recording.rate
        beats = self._take_events(recording, setup)
        inputs = [*recording.files, *filter(None, [self.events, self.beats])]
        with whole_or_nothing(self.output, overwrite=self.overwrite, inputs=inputs) as scratch:
            cleaning = Cleaning(recording, setup, rack, beats)
            write = _converter(self.output, recording, cleaning.rate)
            header = scratch.with_name("spooled.vhdr") if write else scratch
            names, units, date = recording.names, recording.units, recording.raw.info["meas_date"]
            with CleanedWriter(header, names, cleaning.rate, units=units, date=date) as writer:
                for block in cleaning.blocks(lambda done: progress(done / seconds)):
                    writer.write(block.samples)
                for annotation in recording.annotations(cleaning.rate):
                    writer.annotate(*annotation)
                writer.mark_diagnostics(diagnostics := cleaning.diagnostics())
            cleaned = ScratchRecording(writer.paths[2], recording, cleaning.rate, diagnostics)
            keys = self._describe(scratch, cleaned) | self.context()
            draw = functools.partial(
                _report, self.source.name, header, cleaning, diagnostics, setup
            )
            page = self.report and draw()  # first, since an EEGLAB file takes the samples away
            if write:
                if warnings := write(scratch, cleaned):
                    diagnostics.warnings += warnings
                    page = page and draw()  # they bear on the verdict
                for path in writer.paths:
                    path.unlink(missing_ok=True)
            keys |= recording.channel_tables()
            save_sidecar(cleaned_paths(scratch)[-1], diagnostics, setup, **keys)
        if isinstance(page, Exception):
            raise QuietboreError(
                f"{self.output} is finished, but its report could not be drawn: {explain(page)}"
            ) from page
        if self.report and page:  # last, so that failing to replace it costs nothing else
            write_atomic(self.report, page, overwrite=self.overwrite)
        return Outcome(diagnostics, seconds, files)

    def open(self) -> tuple[Recording, Setup]:
        return open_recording(self.source, self.setup_file, self.rate, live=bool(self.engine))

    def context(self) -> dict[str, object]:
        """What the sidecar says of where the output came from."""
        given = {"events_file": self.events, "beats_file": self.beats}
        named = {key: path.name for key, path in given.items() if path}
        return {
            "input": self.source.name,
            "live": bool(self.engine),
            "engine": self.engine,
            **named,
        }

    def _describe(self, scratch: Path, cleaned: ScratchRecording) -> dict[str, object]:
        """Write a derivative's tables, and return the keys that BIDS wants in the sidecar."""
        if self.dataset is None:
            return {}
        write_tables(scratch, cleaned)
        if electrodes := cleaned.recording.sidecars.electrodes:
            share_electrodes(self.output, electrodes, overwrite=self.overwrite)
        return recording_keys(self.source, self.dataset, cleaned)

    def _take_events(self, recording: Recording, setup: Setup) -> list[float] | None:
        """Give the recording the user's events, and return the user's heartbeats."""
        read = functools.partial(
            read_events,
            rate=recording.rate,
            seconds=recording.length / recording.rate,
            ev2_seconds=self.ev2_seconds,
            code_page=setup.input.code_page,
            warnings=recording.warnings,
        )
        # The user may give the very table that a BIDS recording was opened with.
        present = set() if self.replace_events else set(recording.sidecars.events)
        if self.events and (events := [each for each in read(self.events) if each not in present]):
            recording.annotate(events, replace=self.replace_events)
        return [beat.onset for beat in read(self.beats)] if self.beats else None


def _converter(
    output: Path, recording: Recording, rate: float
) -> Callable[[Path, ScratchRecording], list[str]] | None:
    """What makes the output from BrainVision, and returns warnings. None if it is that already."""
    if output.suffix == ".edf":
        from quietbore.io.writers.edf import check_edf, write_edf

        check_edf(recording, rate)
        return write_edf
    if output.suffix == ".set":
        from quietbore.io.writers.eeglab import write_eeglab

        return write_eeglab
    if output.suffix == ".fif":
        from quietbore.io.writers.fif import write_fif

        return write_fif
    return None


def _report(
    title: str, header: Path, cleaning: Cleaning, diagnostics: Diagnostics, setup: Setup
) -> str | Exception:
    """The page, or why there is none: that must not cost the cleaned recording."""
    from quietbore.report.cleaned import Cleaned
    from quietbore.report.page import report_page

    before = cleaning.recording
    triggers = [index / before.rate for index in cleaning.triggers]
    try:
        cleaned = Cleaned(before, Recording.open(header), diagnostics, triggers, cleaning.beats())
        return report_page(title, cleaned, setup)
    except Exception as error:
        return error
