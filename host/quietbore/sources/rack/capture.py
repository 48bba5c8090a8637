"""Taking samples from a rack, through a pulled cable or a reset."""

from __future__ import annotations

import contextlib
import time

from quietbore.config.changes import Change
from quietbore.config.output import DEFAULT_RATE
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.breaks import MAX_FILLED_SECONDS
from quietbore.core.events import Event
from quietbore.core.layout import Layout
from quietbore.dsp.decimate import samples_awaited
from quietbore.dsp.low_latency import live_look_ahead
from quietbore.protocol import Register
from quietbore.protocol.messages import Message
from quietbore.rack.acquisition import Acquisition, RackInfo
from quietbore.rack.connection import Connection, LinkLost
from quietbore.rack.registers import changed_registers
from quietbore.sources.source import Session, SourceLost
from quietbore.util.errors import QuietboreError

PROBE_SECONDS = 0.25  # of silence before the rack is asked why, and between tries to reach it
SILENCE_SECONDS = 5.0  # a rack that runs and answers, but sends nothing for this long, has failed


class Capture:
    """Blocks of ADC counts, on the recording's own sample index, which leaps over a long gap.

    `read` raises SourceLost once it has given up. Creating it sets the rack up. For low latency,
    it reads just up to the sample that each output waits for: less delay, but more work.
    """

    def __init__(
        self, connection: Connection, rack: RackInfo, layout: Layout, setup: Setup, session: Session
    ) -> None:
        self.setup = setup
        self.has_mcu = setup.rack.input != "synthetic"
        self.arrived = time.perf_counter()  # when a sample last did
        self.oximeter: list[Message] = []  # what came with the last block
        self.fault = ""  # why the rack cannot be reached
        self._connection, self._rack, self._layout = connection, rack, layout
        self._origin = self._stop = 0  # the rack's sample 0, and the next sample
        self._probed = self._found = 0.0  # when it last answered, and was started or found again
        rate = min(setup.output.rate_for(layout.rate), DEFAULT_RATE)
        self._step = layout.rate / rate
        self._ahead = live_look_ahead(layout.rate, rate, low_latency=setup.output.low_latency)
        self._warn, self._low_latency = session.warn, session.low_latency
        self._changes: list[Event] = []
        self._acquisition = self._set_up()

    @property
    def status(self) -> dict[Register, int]:
        return self._acquisition.assembler.status

    @property
    def mcu_status_index(self) -> int:
        """The sample at which the microcontroller last sent its status."""
        return self._origin + self._acquisition.assembler.mcu_status_index

    @property
    def damaged_bytes(self) -> int:
        return self._connection.decoder.damaged_bytes

    @property
    def due(self) -> int:
        """The sample that the rack would have reached by now."""
        return self._stop + round((time.perf_counter() - self.arrived) * self._layout.rate)

    def start(self) -> None:
        self._acquisition.start()
        self._found = time.perf_counter()

    def read(self) -> Block | None:
        """What has arrived, if anything has."""
        if self.fault:
            self._reconnect()
            return None
        try:
            awaited = samples_awaited(self._stop, self._step, self._ahead)
            block = self._reindexed(self._acquisition.read(awaited if self._low_latency else None))
            if not len(block):
                self._probe()
        except QuietboreError as error:
            self._note_fault(error)
            return None
        if self._probed - max(self.arrived, self._found) > SILENCE_SECONDS:
            raise SourceLost(f"the rack sent nothing for {SILENCE_SECONDS:g} s")
        return block if len(block) or block.events or self.oximeter else None

    def change(self, change: Change) -> None:
        """Tell the rack what concerns it. The change comes back as an event, at its sample."""
        index = self._stop
        try:
            for register, value in changed_registers(change, self.setup).items():
                if register.on_mcu:
                    self._connection.post(register, value)
                else:
                    index = self._origin + self._connection.write(register, value)
        except QuietboreError as error:
            self._warn(f"The change ({change}) was not made: {error}.")
            return
        self.setup = change.applied_to(self.setup)
        self._changes.append(change.at(max(index, self._stop, 1)))

    def resend_mcu_settings(self) -> None:
        """Send the microcontroller its settings again, in case it was reset."""
        registers = self._acquisition.registers | self.setup.rack.mcu_registers()
        with contextlib.suppress(LinkLost):
            for register, value in registers.items():
                if register.on_mcu:
                    self._connection.post(register, value)

    def stop(self) -> Block | None:
        """Stop the rack, and return its last samples."""
        if not self.fault:
            with contextlib.suppress(QuietboreError):
                return self._reindexed(self._acquisition.stop())
        return None

    def _set_up(self) -> Acquisition:
        settings = self.setup.gradient, self.setup.rack, self.setup.beats
        acquisition = Acquisition(
            self._connection,
            self._rack,
            self._layout,
            *settings,
            with_mcu=self.has_mcu,
            start=False,
        )
        acquisition.assembler.max_fill = round(MAX_FILLED_SECONDS * self._layout.rate)
        acquisition.assembler.scale = None
        return acquisition

    def _reindexed(self, block: Block) -> Block:
        block = block.moved(self._origin)
        self.oximeter = [
            message._replace(sample=message.sample + self._origin)
            for message in self._acquisition.assembler.oximeter
        ]
        if len(block):
            self.arrived, self._stop = time.perf_counter(), block.stop
        if self._changes:
            block, self._changes = block.with_events([*block.events, *self._changes]), []
        return block

    def _probe(self) -> None:
        if time.perf_counter() > max(self.arrived, self._probed) + PROBE_SECONDS:
            self._resume()

    def _resume(self) -> None:
        """Start the rack again, if it has stopped."""
        if not self._connection.read(Register.RUN):
            rack = RackInfo.prepare(self._connection, self.setup.rack, len(self._layout.names))
            if rack != self._rack:
                raise QuietboreError("the rack that answers now has another rate, size or range")
            self._acquisition = self._set_up()
            self.start()
            gap, self._origin = self.due - self._stop, self.due
            self._warn(
                f"The FPGA was reset, and has been set up again. About {gap / rack.rate:.2f} s are "
                "missing, by this computer's clock, so later times may be a few milliseconds off."
            )
        self._probed = time.perf_counter()

    def _note_fault(self, error: QuietboreError) -> None:
        if not self.fault:
            limit = self.setup.rack.reconnect_seconds
            self._warn(f"No samples are coming: {error}. Trying again for up to {limit:g} s.")
        elif str(error) != self.fault and not isinstance(error, LinkLost):
            self._warn(f"The rack is back, but cannot be used: {error}.")
        self.fault = str(error)

    def _reconnect(self) -> None:
        if time.perf_counter() - self.arrived > self.setup.rack.reconnect_seconds:
            raise SourceLost(self.fault)
        time.sleep(PROBE_SECONDS)
        try:
            self._connection.reopen()
            self._resume()
        except QuietboreError as error:
            self._note_fault(error)
        else:
            self.fault, self._found = "", time.perf_counter()
            self._warn("The rack is back.")
