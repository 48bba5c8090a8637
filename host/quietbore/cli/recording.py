"""Running a recording at the terminal: its progress, its summary and its report."""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from quietbore.cli.display import print_summary, progress_bar, say
from quietbore.cli.signals import asked_to_stop
from quietbore.config.setup import Setup
from quietbore.core.diagnostics import Diagnostics
from quietbore.io.recording import Recording
from quietbore.live.files import raw_path, recorded_paths
from quietbore.live.messages import Servers
from quietbore.live.recorder import Recorder
from quietbore.pipeline.stages import Chain, amplifier_chain, amplifier_stages, live_chain
from quietbore.rack.connection import Connection, open_port
from quietbore.sources.amplifier.address import beside, link_to
from quietbore.sources.amplifier.link import Link
from quietbore.sources.amplifier.source import AmplifierSource, MontageChanged, wait_for_montage
from quietbore.sources.rack.source import RackSource
from quietbore.sources.source import Source, SourceFailed
from quietbore.util.atomic import check_free, write_atomic
from quietbore.util.errors import QuietboreError
from quietbore.util.log import log_beside


class Job(NamedTuple):
    """What the user asked to have recorded."""

    output: Path
    setup: Setup
    seconds: float | None
    overwrite: bool
    servers: Servers | None = None
    report: Path | None = None

    def check(self) -> None:
        """Refuse names that are taken, before any device is touched."""
        reports = [self.report] if self.report else []
        check_free([*recorded_paths(self.output), *reports], overwrite=self.overwrite)

    def part(self, number: int) -> Job:
        """With `_part-2`, say, in the files' names, before a final `_eeg`."""

        def renamed(path: Path) -> Path:
            stem = path.stem.removesuffix("_eeg")
            return path.with_stem(f"{stem}_part-{number}{path.stem.removeprefix(stem)}")

        return self._replace(
            output=renamed(self.output), report=self.report and renamed(self.report)
        )


def record_rack(
    port: str, job: Job, *, keep_stored: bool = False, impedances: bool = False
) -> None:
    """Record from the rack at `port`, and print the summary.

    With `keep_stored`, the Pico's stored settings stand in place of the setup's.
    """
    job.check()
    with log_beside(job.output), Connection(open_port(port)) as connection:
        if keep_stored and job.setup.rack.input != "synthetic":
            stored = job.setup.rack.with_stored(connection.read)
            job = job._replace(setup=replace(job.setup, rack=stored))
        source = RackSource(connection, job.setup, impedances=impedances)
        live_chain(source.layout, job.setup)  # refuses a bad setup before there are files
        with asked_to_stop() as stop:
            recorded = _record(source, live_chain, job, stop)
    _conclude(job, *recorded)


def record_amplifier(address: str, job: Job) -> None:
    """Record from an amplifier. Each change of its montage begins a new set of files."""
    job.check()
    link = link_to(address, job.setup.stream)
    job = job._replace(setup=replace(job.setup, stream=beside(link, job.setup.stream)))
    with log_beside(job.output), link, asked_to_stop() as stop:
        parts = list(_record_parts(link, job, stop))
    if not parts:
        raise QuietboreError(f"nothing was recorded: {address} sent no samples")
    for part in parts:
        _conclude(*part)


def _record_parts(
    link: Link, job: Job, stop: threading.Event
) -> Iterator[tuple[Job, Recorder, Diagnostics]]:
    part, numbers = job, itertools.count(2)
    waiting = functools.partial(say, "Waiting")
    while montage := wait_for_montage(link, waiting, lambda: not stop.is_set()):
        if part is not job:  # the names in the setup were those of the first montage
            part = part._replace(setup=montage.fitted(job.setup))
        source = AmplifierSource(link, montage, part.setup)
        amplifier_stages(source.montage.voltages, source.layout, part.setup)  # refuses a bad setup
        chain = functools.partial(amplifier_chain, source.montage.voltages)
        recorder, diagnostics = _record(source, chain, part, stop)
        yield part, recorder, diagnostics
        if recorder.failure or not isinstance(recorder.lost, MontageChanged):
            return
        left = part.seconds and part.seconds - recorder.seconds
        part = next(filter(_is_free, map(job.part, numbers)))._replace(seconds=left)
        say("Warning", f"The amplifier's channels or rate changed. This goes on in {part.output}.")


def _is_free(job: Job) -> bool:
    paths = *recorded_paths(job.output), *filter(None, [job.report])
    return job.overwrite or not any(path.exists() for path in paths)


def _record(
    source: Source, chain: Chain, job: Job, stop: threading.Event
) -> tuple[Recorder, Diagnostics]:
    recorder = Recorder(
        source, job.setup, job.output, job.overwrite, servers=job.servers, notify=say, chain=chain
    )
    with progress_bar("Recording", job.seconds) as progress:

        def should_continue(recorded: float) -> bool:
            progress(recorded)
            return not stop.is_set()

        return recorder, recorder.run(job.seconds, should_continue)


def _conclude(job: Job, recorder: Recorder, diagnostics: Diagnostics) -> None:
    """Print the summary, and write the report."""
    output = job.output
    print_summary(diagnostics, recorder.seconds, recorded_paths(output))
    if recorder.failure or isinstance(recorder.lost, SourceFailed):
        raise QuietboreError(f"the recording is cut short: {recorder.failure or recorder.lost}")
    if job.report and recorder.seconds:
        from quietbore.report.cleaned import Cleaned
        from quietbore.report.page import report_page  # matplotlib is slow to import

        roles = replace(job.setup.channels, names=())  # the file has the names
        before, after = Recording.open(raw_path(output), roles), Recording.open(output)
        cleaned = Cleaned(before, after, diagnostics, recorder.triggers, recorder.beats)
        page = report_page(output.name, cleaned, job.setup)
        write_atomic(job.report, page, overwrite=job.overwrite)
        say("Report", str(job.report))
