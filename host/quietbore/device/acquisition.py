"""Setting a rack up, and taking blocks from it."""

from typing import NamedTuple

from quietbore.device.assembler import Assembler
from quietbore.device.connection import Connection
from quietbore.errors import QuietboreError
from quietbore.protocol import FULL_SCALE, Register
from quietbore.stages.block import Block, Layout
from quietbore.stages.canceller.settings import GradientSettings, registers_for


class RackInfo(NamedTuple):
    """What a rack says about itself."""

    rate: int
    channels: int
    microvolts_per_count: float
    template_words: int
    delay_words: int

    @classmethod
    def ask(cls, connection: Connection) -> "RackInfo":
        """Stop the rack, in case a program left it running, and read its description."""
        connection.write(Register.RUN, 0)
        return cls(
            connection.read(Register.SAMPLE_RATE),
            min(connection.read(Register.INPUTS), connection.read(Register.CHANNEL_LIMIT)),
            connection.read(Register.RANGE_MICROVOLTS) / (FULL_SCALE + 1),
            connection.read(Register.TEMPLATE_WORDS),
            connection.read(Register.DELAY_WORDS),
        )


class Acquisition:
    """One run of a rack from sample 0. Creating it writes every setting and starts the rack."""

    def __init__(
        self, connection: Connection, rack: RackInfo, layout: Layout, gradient: GradientSettings
    ) -> None:
        if len(layout.names) > rack.channels:
            raise QuietboreError(
                f"{len(layout.names)} channels are named, but the rack has {rack.channels}"
            )
        self.registers = registers_for(
            layout,
            gradient,
            rack.microvolts_per_count,
            template_words=rack.template_words,
            delay_words=rack.delay_words,
        )
        self.registers[Register.MCU_SAMPLE_RATE] = rack.rate
        self.registers[Register.MCU_ECG_STEP] = self.registers[Register.ECG_STEP]
        for register, value in self.registers.items():
            connection.write(register, value)

        self.assembler = Assembler(len(layout.names), rack.microvolts_per_count)
        self._connection = connection
        connection.receive()  # whatever an earlier run left
        connection.decoder.channels = len(layout.names)
        connection.write(Register.RUN, 1)

    def read(self) -> Block:
        """The samples and events that have arrived. There may be none."""
        return self.assembler.assemble(self._connection.receive())

    def stop(self) -> Block:
        """Stop the rack, and return the last samples."""
        self._connection.write(Register.RUN, 0)
        return self.read()
