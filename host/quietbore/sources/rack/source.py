"""The rack behind the `Source` interface."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quietbore.config.changes import Change
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics, SourceStatus
from quietbore.core.events import Kind
from quietbore.core.layout import Layout, find_layout
from quietbore.protocol import Register
from quietbore.protocol.messages import MessageKind
from quietbore.rack.acquisition import RackInfo
from quietbore.rack.connection import Connection
from quietbore.rack.doctor.impedance import NotMeasured, measure_impedances, reading
from quietbore.rack.health import adc_faults, describe_clock, leads_off, mcu_warnings
from quietbore.rack.link_rates import measured_rate
from quietbore.sources.auxiliary import PLETH, AuxiliaryChannel
from quietbore.sources.rack.capture import Capture
from quietbore.sources.rack.faults import FaultDetector
from quietbore.sources.source import Session, Source, SourceLost, truncated
from quietbore.util.errors import QuietboreError

# Name, unit, and the seconds for which a reading holds: a few of the oximeter's intervals.
OXIMETER_CHANNELS: dict[int, tuple[str, str, float]] = {
    MessageKind.PLETH: (PLETH, "ARU", 0.1),
    MessageKind.SPO2: ("SpO2", "%", 2.5),
    MessageKind.PULSE_RATE: ("PulseRate", "bpm", 2.5),
}


class RackSource(Source):
    """ADC counts, with the FPGA's gradient correction and flags and the microcontroller's beats.

    Creating it stops the rack, sets its front end up, and asks for its rate and channels. With
    `impedances` it measures those first, which cannot be done during a run.
    """

    def __init__(self, connection: Connection, setup: Setup, *, impedances: bool = False) -> None:
        self._connection, self._setup = connection, setup
        kilohms, self._unmeasured = list[float](), ""
        try:
            kilohms = measure_impedances(connection, setup.rack).tolist() if impedances else []
        except NotMeasured as error:  # no reason to lose the recording
            self._unmeasured = f"The impedances were not measured: {error}."
        self._rack = rack = RackInfo.prepare(connection, setup.rack, len(setup.channels.names))
        self.layout = _layout(rack, setup)
        self._impedances = dict(zip(self.layout.names, map(reading, kilohms), strict=False))
        self.scales = np.full(len(self.layout.names), rack.microvolts_per_count)
        self._oximeter = {
            kind: AuxiliaryChannel("Oximeter", name, unit, seconds * rack.rate)
            for kind, (name, unit, seconds) in OXIMETER_CHANNELS.items()
            if setup.rack.oximeter != "none"
        }
        self.auxiliary = list(self._oximeter.values())
        for channel in self.auxiliary:
            if channel.name in self.layout.names:
                raise QuietboreError(
                    f"channels.names has {channel.name!r}, which the oximeter needs"
                )
        self._trigger_phases: list[int] = []
        self._has_samples = False

    def prepare(self, session: Session) -> None:
        self._length = session.length
        self._capture = Capture(self._connection, self._rack, self.layout, self._setup, session)
        self._faults = FaultDetector(self._capture, self.layout, session)
        if self._unmeasured:
            session.warn(self._unmeasured)
        if self._setup.rack.input == "synthetic":
            session.warn("This is the FPGA's synthetic scan, and not EEG: see rack.input.")
        elif _is_unmeasured(self._connection):
            session.warn(
                "This link's speed has not been measured, and a slow one loses samples. "
                "Run `quietbore doctor` once."
            )

    def start(self) -> None:
        self._capture.start()
        self.arrived = self._capture.arrived

    def read(self) -> Block | None:
        block = self._capture.read()
        if self._capture.fault and self._capture.due > self._length:
            raise SourceLost(self._capture.fault)
        return None if block is None else self._observe(block)

    def change(self, change: Change) -> None:
        self._capture.change(change)

    def stop(self) -> list[Block]:
        block = self._capture.stop()
        blocks = [] if block is None else [self._observe(block)]
        self._faults.finish()
        return blocks

    def status(self) -> SourceStatus:
        limit = self._setup.rack.impedance_limit_kilohms
        status = self._faults.status()
        return replace(status, impedances=self._impedances or None, impedance_limit=limit)

    def diagnostics(self) -> Diagnostics:
        status, layout, oximeter = self._capture.status, self.layout, self.auxiliary
        warnings = [
            f"{fault[0].upper()}{fault[1:]}. Run `quietbore doctor`."
            for fault in adc_faults(status)
        ]
        warnings += [f"The lead of {name} is off." for name in leads_off(status, layout.names)]
        warnings += mcu_warnings(status, ecg=layout.ecg is not None, oximeter=bool(oximeter))
        if oximeter and self._has_samples and not any(each.has_had_value for each in oximeter):
            warnings.append(
                "The oximeter gave no value; check its sensor, its cable and rack.oximeter."
            )
        decisions = {"clock": describe_clock(status), "trigger_phases_ns": self._trigger_phases}
        found = Diagnostics(decisions, warnings=warnings)
        if self._impedances:
            found.decisions["impedances_kilohms"] = self._impedances
        return found

    def _observe(self, block: Block) -> Block:
        block = truncated(block, self._length)  # a fault after the end is not this recording's
        self.arrived = self._capture.arrived
        self._has_samples = block.stop > 0
        for message in self._capture.oximeter if self._oximeter else ():
            self._oximeter[message.kind].add(message.sample, message.value)
        for event in block.events:
            if event.kind is Kind.TRIGGER and event.index < self._length:
                self._trigger_phases.append(event.value)
        self._faults.observe(block)
        return block


def _is_unmeasured(connection: Connection) -> bool:
    nominal = connection.read(Register.LINK_RATE)
    measurable = bool(nominal) and connection.has(Register.SYNTHETIC_VOLUME)
    return measurable and measured_rate(connection.port_name, nominal) is None


def _layout(rack: RackInfo, setup: Setup) -> Layout:
    """The channels that the setup names, or else all that are connected, with the ECG last."""
    if not rack.channels:
        raise QuietboreError(
            "no ADC answers the rack; `quietbore doctor` can tell more, and --synthetic records "
            "without one"
        )
    names = rack.default_names()
    if setup.rack.input == "synthetic":
        names = tuple(f"Synthetic{n + 1}" for n in range(max(rack.channels_that_fit(), 1)))
    names = setup.channels.names or names
    return find_layout(rack.rate, names, setup.channels.roles())
