"""An amplifier behind the `Source` interface."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable

import numpy as np

from quietbore.config.changes import Change
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics, SourceStatus
from quietbore.sources.amplifier.assembler import Assembler, Packet
from quietbore.sources.amplifier.link import Item, Link, Notice
from quietbore.sources.amplifier.montage import Montage
from quietbore.sources.source import (
    Session,
    Source,
    SourceFailed,
    SourceLost,
    missing_warning,
    truncated,
)
from quietbore.util.errors import QuietboreError

SILENT_SECONDS = 2.0  # without a sample, before the operator is told
SUMMED_SECONDS = 5.0  # of losses that go into one message


class MontageChanged(SourceLost):
    """The amplifier goes on with other channels or another rate, which need files of their own."""


def wait_for_montage(
    link: Link, notify: Callable[[str], None], should_wait: Callable[[], bool]
) -> Montage | None:
    """The amplifier's montage once it has one, or None if the wait was given up."""
    told_at = time.monotonic() + SILENT_SECONDS
    while should_wait():
        item = link.get()
        if isinstance(item, Montage):
            return item
        if isinstance(item, QuietboreError):
            raise item
        if item or time.monotonic() > told_at:
            silent = f"{link.address} sends no samples yet; start monitoring."
            notify(item.text if isinstance(item, Notice) else silent)
            told_at = np.inf
    return None


class AmplifierSource(Source):
    """All that `link` gives with this `montage`, uncorrected, and the scanner's triggers.

    The link has been read since it connected, so the recording starts then.
    """

    def __init__(self, link: Link, montage: Montage, setup: Setup) -> None:
        self._link, self._sent_montage = link, montage
        self.montage = montage.set_up(setup.channels)
        self._assembler = Assembler(self.montage, setup, lambda text: self._session.warn(text))
        self.layout, self.units = self._assembler.layout, self.montage.units
        self.scales = np.array(self.montage.scales)
        self._ready: deque[Block] = deque()
        self._changes: list[Change] = []
        self._is_silent = self._has_ended = False
        self._lost, self._unreported, self._reported_at = 0, 0, -np.inf

    def prepare(self, session: Session) -> None:
        self._session = session

    def start(self) -> None:
        self.arrived = time.perf_counter()

    def read(self) -> Block | None:
        if not self._ready:
            self._take(self._link.get())
        if not self._ready:
            return None
        block = self._ready.popleft()
        changes = [change.at(block.start) for change in self._changes]
        self._changes = []
        return truncated(block.with_events([*changes, *block.events]), self._session.length)

    def change(self, change: Change) -> None:
        if change.key.startswith("rack."):
            self._session.warn(f"{change.key} is the rack's, and does not apply to an amplifier.")
        else:
            self._changes.append(change)

    def stop(self) -> list[Block]:
        """What has arrived is kept, however far reading has fallen behind."""
        for _ in range(0 if self._has_ended else self._link.waiting):
            if self._assembler.length >= self._session.length:
                break
            try:
                self._take(self._link.get(wait=False))
            except SourceLost:
                break
        self._report_losses()
        return [block for block in self._ready if block.start < self._session.length]

    def status(self) -> SourceStatus:
        return SourceStatus(
            connected=not self._is_silent,
            clock="the amplifier's own",
            locked=None,
            samples_lost=self._lost,
            scanner_marker=self._assembler.scanner_marker,
        )

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics({"amplifier": self._link.address})
        found.add(self._assembler.diagnostics())
        return found

    def _take(self, item: Item | None) -> None:
        if isinstance(item, Packet):
            self._take_packet(item)
        elif isinstance(item, Notice):
            self._session.warn(item.text)
        elif isinstance(item, QuietboreError):
            self._has_ended = True
            raise SourceFailed(str(item))
        elif item is None:
            self._check_silence()
        elif item != self._sent_montage:
            self._has_ended = True
            self._link.put_back(item)
            raise MontageChanged("the amplifier's channels or rate changed")

    def _take_packet(self, packet: Packet) -> None:
        if not self._assembler.length:  # what went before belongs to an earlier montage
            packet = packet._replace(lost=0)
        self.arrived = packet.arrived
        self._ready += self._assembler.blocks(packet)
        self._lost += packet.lost
        self._unreported += packet.lost
        if self._is_silent:
            self._is_silent = False
            self._session.warn("Samples are coming again.")
        if self._assembler.length >= self._reported_at + SUMMED_SECONDS * self.layout.rate:
            self._report_losses()

    def _check_silence(self) -> None:
        silence = time.perf_counter() - self.arrived
        if silence < SILENT_SECONDS:
            return
        if not self._is_silent:
            self._is_silent = True
            self._session.warn(
                f"No samples are coming from {self._link.address}. The recording waits for them; "
                "check the amplifier, its program and the network."
            )
        due = self._assembler.length + (silence - SILENT_SECONDS) * self.layout.rate
        if due > self._session.length:
            raise SourceLost(f"{self._link.address} sent no more samples")

    def _report_losses(self) -> None:
        if lost := self._unreported:
            self._unreported, self._reported_at = 0, self._assembler.length
            self._session.warn(missing_warning(lost, self.layout.rate))
