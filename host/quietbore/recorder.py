"""Recording from a rack: the raw samples as they come, and the cleaned stream."""

import contextlib
import datetime
import math
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from quietbore.cleaning import host_stages, output_layout
from quietbore.device.acquisition import Acquisition, RackInfo
from quietbore.device.connection import Connection, LinkLost
from quietbore.device.health import adc_faults, describe_clock, leads_off
from quietbore.errors import QuietboreError
from quietbore.files.brainvision import BrainVisionWriter, brainvision_paths, check_free
from quietbore.files.channels import find_layout
from quietbore.files.cleaned import CleanedWriter, cleaned_paths
from quietbore.protocol import Flag
from quietbore.settings import Setup
from quietbore.stages.block import Block, Event, Findings, Kind, Layout

SILENCE_SECONDS = 5.0  # with no sample for this long, the rack is taken to be gone


def raw_path(output: Path) -> Path:
    return output.with_stem(f"{output.stem}_raw")


def recorded_paths(output: Path) -> tuple[Path, ...]:
    """Every file of a recording whose cleaned header is `output`."""
    return (*cleaned_paths(output), *brainvision_paths(raw_path(output)))


def rack_layout(rack: RackInfo, setup: Setup) -> Layout:
    """The channels that the setup names, or else all that are connected, with the ECG last."""
    if not rack.channels:
        raise QuietboreError("no ADC answers the rack; `quietbore doctor` can tell more")
    names = setup.channels.names or (*(f"E{n}" for n in range(1, rack.channels)), "ECG")
    return find_layout(rack.rate, names, setup.channels.ecg)


class Recorder:
    """One recording. Creating it checks the settings and the file names, and writes nothing."""

    def __init__(self, connection: Connection, setup: Setup, output: Path, overwrite: bool) -> None:
        check_free(recorded_paths(output), overwrite=overwrite)
        self._connection, self._setup = connection, setup
        self._output, self._overwrite = output, overwrite
        self._rack = RackInfo.prepare(connection, setup.rack, len(setup.channels.names))
        self.layout = rack_layout(self._rack, setup)
        self._stages = host_stages(self.layout, setup, live=True)
        self._markers: list[Event] = []
        self.seconds = 0.0

    def run(self, seconds: float | None, carry_on: Callable[[float], bool]) -> Findings:
        """Record for `seconds`, or until `carry_on`, given the seconds so far, says no.

        If the link is lost, what has arrived is saved, and the findings say so.
        """
        layout, setup = self.layout, self._setup
        limit = math.inf if seconds is None else round(seconds * layout.rate)
        acquisition = Acquisition(self._connection, self._rack, layout, setup.gradient)
        options = {"date": datetime.datetime.now(datetime.UTC), "overwrite": self._overwrite}
        found = Findings()
        with (
            BrainVisionWriter(
                raw_path(self._output),
                layout.names,
                layout.rate,
                microvolts_per_count=self._rack.microvolts_per_count,
                **options,  # type: ignore[arg-type]
            ) as raw,
            CleanedWriter(
                self._output,
                layout.names,
                output_layout(layout, setup).rate,
                **options,  # type: ignore[arg-type]
            ) as cleaned,
        ):

            def take(block: Block, *, final: bool = False) -> None:
                block, _ = block.split(int(min(len(block), limit - block.start)))
                self._save_raw(raw, block, limit)
                cleaned.write(self._stages.process(block, final=final).samples)
                self.seconds = raw.length / layout.rate

            try:
                heard = time.monotonic()
                while raw.length < limit and carry_on(self.seconds):
                    if len(block := acquisition.read()):
                        heard = time.monotonic()
                    elif time.monotonic() > heard + SILENCE_SECONDS:
                        raise LinkLost(f"the rack sent nothing for {SILENCE_SECONDS:g} s")
                    take(block)
            except LinkLost as error:
                found.warnings.append(f"Recording ended early, at {self.seconds:.1f} s: {error}.")
            with contextlib.suppress(LinkLost):
                last = acquisition.stop()
                if raw.length < limit:
                    take(last)
            nothing = np.zeros((0, len(layout.names)))
            take(Block(raw.length, nothing, np.zeros(0, np.uint8), (), nothing), final=True)

            if lost := acquisition.assembler.missing:
                found.warnings.append(f"{lost} samples never arrived; see the BAD_missing marks.")
            status = acquisition.assembler.status
            found.decisions["clock"] = describe_clock(status)
            phases = [event.value for event in self._markers if event.kind is Kind.TRIGGER]
            found.decisions["trigger_phases_ns"] = phases
            found.warnings += [f"{fault}." for fault in adc_faults(status)]
            found.warnings += [
                f"The lead of {name} is off." for name in leads_off(status, layout.names)
            ]
            for event in self._markers:
                cleaned.annotate("/".join(_marker(event)), event.index / layout.rate)
            found.add(self._stages.findings())
            cleaned.finish(found, setup, input=raw.paths[0].name, live=True)
        return found

    def _save_raw(self, raw: BrainVisionWriter, block: Block, limit: float) -> None:
        assert block.raw is not None
        raw.write(block.raw)
        for event in block.events:
            if event.kind in _MARKER_TYPES and event.index < limit:
                raw.mark(*_marker(event), round(event.index))
                self._markers.append(event)
        missing = np.diff((block.flags & Flag.MISSING) != 0, prepend=False, append=False)
        for first, stop in np.flatnonzero(missing).reshape(-1, 2).tolist():
            raw.mark("BAD_missing", "", block.start + first, stop - first)


_MARKER_TYPES = {Kind.TRIGGER: "Scanner", Kind.STIMULUS: "Stimulus", Kind.RESPONSE: "Response"}


def _marker(event: Event) -> tuple[str, str]:
    """An event's BrainVision type and description."""
    kind = _MARKER_TYPES[event.kind]
    return kind, "Trigger" if event.kind is Kind.TRIGGER else f"{kind[0]}{event.value:3}"
