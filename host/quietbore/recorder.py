"""Recording from a rack: the raw samples as they come, and the cleaned stream."""

import contextlib
import math
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from quietbore.cleaning import host_stages
from quietbore.device.acquisition import Acquisition, RackInfo
from quietbore.device.connection import Connection, LinkLost
from quietbore.device.health import adc_faults, describe_clock, leads_off, mcu_warnings
from quietbore.errors import QuietboreError
from quietbore.files.brainvision import check_free
from quietbore.files.channels import find_layout
from quietbore.files.recorded import RecordedFiles, check_names, recorded_paths
from quietbore.settings import Setup
from quietbore.stages.block import Block, Findings, Kind, Layout

SILENCE_SECONDS = 5.0  # with no sample for this long, the rack is taken to be gone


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
        check_names(self.layout, setup)
        self._stages = host_stages(self.layout, setup, live=True)
        self.seconds = 0.0

    def run(self, seconds: float | None, carry_on: Callable[[float], bool]) -> Findings:
        """Record for `seconds`, or until `carry_on`, given the seconds so far, says no.

        If the link is lost, what has arrived is saved, and the findings say so.
        """
        layout, setup = self.layout, self._setup
        limit = math.inf if seconds is None else round(seconds * layout.rate)
        acquisition = Acquisition(
            self._connection,
            self._rack,
            layout,
            setup.gradient,
            settings=setup.rack,
            beats=setup.beats,
        )
        assembler, found = acquisition.assembler, Findings()
        with RecordedFiles(
            self._output, layout, setup, self._rack.microvolts_per_count, overwrite=self._overwrite
        ) as files:

            def take(block: Block, *, final: bool = False) -> None:
                block, _ = block.split(int(min(len(block), limit - block.start)))
                files.write_raw(block, assembler.oximeter, limit)
                files.write_cleaned(self._stages.process(block, final=final))
                self.seconds = files.length / layout.rate

            try:
                heard = time.monotonic()
                while files.length < limit and carry_on(self.seconds):
                    if len(block := acquisition.read()):
                        heard = time.monotonic()
                    elif time.monotonic() > heard + SILENCE_SECONDS:
                        raise LinkLost(f"the rack sent nothing for {SILENCE_SECONDS:g} s")
                    take(block)
            except LinkLost as error:
                found.warnings.append(f"Recording ended early, at {self.seconds:.1f} s: {error}.")
            with contextlib.suppress(LinkLost):
                last = acquisition.stop()
                if files.length < limit:
                    take(last)
            nothing = np.zeros((0, len(layout.names)))
            take(Block(files.length, nothing, np.zeros(0, np.uint8), (), nothing), final=True)

            if lost := assembler.missing:
                found.warnings.append(f"{lost} samples never arrived; see the BAD_missing marks.")
            status = assembler.status
            found.decisions["clock"] = describe_clock(status)
            phases = [event.value for event in files.markers if event.kind is Kind.TRIGGER]
            found.decisions["trigger_phases_ns"] = phases
            found.warnings += [f"{fault}." for fault in adc_faults(status)]
            found.warnings += [
                f"The lead of {name} is off." for name in leads_off(status, layout.names)
            ]
            found.warnings += mcu_warnings(
                status, ecg=layout.ecg is not None, oximeter=setup.rack.oximeter != "none"
            )
            found.add(self._stages.findings())
            files.finish(found)
        return found
