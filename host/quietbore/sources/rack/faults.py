"""Noticing what goes wrong in the rack, and when it comes right."""

from __future__ import annotations

import numpy as np

from quietbore.core.block import Block
from quietbore.core.diagnostics import SourceStatus
from quietbore.core.events import LEAD_OFF, Kind
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.protocol import Register
from quietbore.protocol.messages import MessageKind
from quietbore.protocol.registers import ClockSource, LockState
from quietbore.rack.health import adc_faults, describe_clock, leads_off, oximeter_trouble
from quietbore.sources.rack.capture import Capture
from quietbore.sources.source import Episode, Session, missing_warning

CHECK_SECONDS = 0.1  # how finely a fault is timed, against work on the reading thread
MCU_SILENCE_SECONDS = 1.5  # it reports each second
SCANNING_SECONDS = 3.0  # after a trigger; a lock on the triggers ends with its scan
SUMMED_SECONDS = 5.0  # of losses that go into one message

CLOCK = "clock lock lost"
MCU = "microcontroller silent"


class FaultDetector:
    """Warns when a fault begins and ends, and marks each one that has ended."""

    def __init__(self, capture: Capture, layout: Layout, session: Session) -> None:
        self._missing = 0
        self._capture, self._layout, self._session = capture, layout, session
        self._warn = session.warn
        self._now = self._checked = self._unbroken_from = 0
        self._open: dict[str, int] = {}
        self._best_lock: int = ClockSource.FREE
        self._triggered = -np.inf
        self._spo2: int | None = None
        self._damaged = self._damaged_before = capture.damaged_bytes
        self._reported_missing, self._reported_damaged = 0, self._damaged
        self._reported_at = -np.inf

    def observe(self, block: Block) -> None:
        if len(block):
            filled = int(np.count_nonzero(block.flags & SampleFlag.MISSING.value))
            if lost := block.start - self._now + filled:
                self._missing, self._unbroken_from = self._missing + lost, block.stop
            self._now = block.stop
        if any(event.kind is Kind.TRIGGER for event in block.events):
            self._triggered = self._now
        for message in self._capture.oximeter:
            if message.kind == MessageKind.SPO2:
                self._spo2 = message.value if message.value > 0 else None
        if self._now >= self._checked + CHECK_SECONDS * self._layout.rate:
            self._check()

    def status(self) -> SourceStatus:
        capture = self._capture
        watched = capture.setup.rack.lead_off
        return SourceStatus(
            not capture.fault,
            describe_clock(capture.status),
            self._lock() != ClockSource.FREE and CLOCK not in self._open,
            leads_off(capture.status, self._layout.names) if watched else None,
            None if oximeter_trouble(capture.status) else self._spo2,
            samples_lost=self._missing,
            damaged_bytes=capture.damaged_bytes - self._damaged_before,
        )

    def finish(self) -> None:
        self._reported_at = -np.inf
        self._report_losses()
        for fault, first in self._open.items():
            self._mark(fault, first)

    def _mark(self, fault: str, first: int) -> None:
        self._session.mark(Episode("Rack", fault, first, self._now))

    def _check(self) -> None:
        faults = self._faults()
        for fault, (first, advice) in faults.items():
            if fault not in self._open:
                self._open[fault] = first
                self._warn(advice)
        for fault in [fault for fault in self._open if fault not in faults]:
            self._mark(fault, first := self._open.pop(fault))
            seconds = (self._now - first) / self._layout.rate
            self._warn(f"Over, after {seconds:.1f} s: {fault}.")
            if fault == MCU:
                self._capture.resend_mcu_settings()
        self._report_losses()
        self._checked = self._now

    def _faults(self) -> dict[str, tuple[int, str]]:
        """What is wrong now: since which sample, and what to say of it."""
        capture, rate = self._capture, self._layout.rate
        status = capture.status
        plain = [
            *(fault for fault in adc_faults(status) if fault.startswith("ADC chip")),
            *(LEAD_OFF.format(name) for name in leads_off(status, self._layout.names)),
        ]
        if capture.setup.rack.oximeter != "none" and self._now > SUMMED_SECONDS * rate:
            plain += oximeter_trouble(status)
        faults = {fault: (self._checked, f"{fault[0].upper()}{fault[1:]}.") for fault in plain}
        if self._lost_lock():
            advice = f"The clock lock is lost ({describe_clock(status)}), so more gradient "
            faults[CLOCK] = (
                self._checked,
                advice + "artifact may remain. Check the scanner's cables.",
            )
        last_status = capture.mcu_status_index
        overdue = self._now - max(last_status, self._unbroken_from) > MCU_SILENCE_SECONDS * rate
        if capture.has_mcu and (overdue or self._open.get(MCU) == last_status):
            advice = "The microcontroller is silent, and may be restarting. Triggers, heartbeats "
            faults[MCU] = last_status, advice + "and the oximeter may be missed; the EEG goes on."
        return faults

    def _lock(self) -> int:
        status = self._capture.status
        locked = status.get(Register.LOCK_STATE) == LockState.LOCKED
        return status.get(Register.LOCK_SOURCE, ClockSource.FREE) if locked else ClockSource.FREE

    def _lost_lock(self) -> bool:
        if Register.LOCK_SOURCE not in self._capture.status:
            return CLOCK in self._open
        lock = self._lock()
        if self._best_lock == ClockSource.REFERENCE:
            return lock != ClockSource.REFERENCE
        scanning = self._now - self._triggered < SCANNING_SECONDS * self._layout.rate
        if lock != ClockSource.FREE or not scanning:
            self._best_lock = lock
        return lock != self._best_lock

    def _report_losses(self) -> None:
        rate, damaged = self._layout.rate, self._capture.damaged_bytes
        if damaged > self._damaged:
            self._mark("damaged bytes", self._checked)
            self._damaged = damaged
        if self._now < self._reported_at + SUMMED_SECONDS * rate:
            return
        if lost := self._missing - self._reported_missing:
            self._warn(missing_warning(lost, rate))
        if new_damage := damaged - self._reported_damaged:
            self._warn(
                f"{new_damage} bytes came damaged, so a marker may be lost. Check the cable."
            )
        if lost or new_damage:
            self._reported_missing, self._reported_damaged, self._reported_at = (
                self._missing,
                damaged,
                self._now,
            )
