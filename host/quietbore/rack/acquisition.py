"""Setting a rack up, and taking blocks from it."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

from quietbore.config.beats import BeatSettings
from quietbore.config.gradient import GradientSettings
from quietbore.config.rack import RackSettings
from quietbore.core.block import Block
from quietbore.core.events import BEAT_KINDS
from quietbore.core.layout import Layout
from quietbore.protocol import FULL_SCALE, VERSION, Register
from quietbore.protocol.frames import BYTES_PER_CHANNEL, frame_length, samples_length
from quietbore.protocol.registers import RATES
from quietbore.rack.assembler import Assembler
from quietbore.rack.connection import Connection
from quietbore.rack.link_rates import measured_rate
from quietbore.rack.registers import registers_for
from quietbore.util.errors import QuietboreError

START_SECONDS = 3.0  # for the ADCs to report that they are ready
SYNTHETIC_SECONDS = 1  # a volume of the synthetic scan
LINK_SHARE = 0.98  # the rest is for events, status and the microcontroller


def wait_for_adcs(connection: Connection) -> None:
    deadline = time.monotonic() + START_SECONDS
    while not connection.read(Register.ADC_READY):
        if time.monotonic() > deadline:
            raise QuietboreError("the rack's ADCs do not start; check their power and clock")


class RackInfo(NamedTuple):
    """What a rack says about itself."""

    rate: int
    channels: int
    microvolts_per_count: float
    template_words: int
    delay_words: int
    link_rate: int

    @classmethod
    def prepare(
        cls, connection: Connection, settings: RackSettings, channels: int | None = None
    ) -> "RackInfo":
        """Stop the rack, in case a program left it running, and set up its front end.

        With no rate set, it is the default if the link can carry `channels` (or all) at that.
        The synthetic scan has as many channels as the gateware was built for.
        """
        connection.write(Register.RUN, 0)
        rack = cls._apply(connection, settings)
        if settings.rate is None and (channels or rack.channels) > rack.link_limit():
            return cls._apply(connection, replace(settings, rate=min(RATES)))
        if settings.rate not in (None, rack.rate):
            raise QuietboreError(
                f"rack.rate is {settings.rate}, but this rack gives {rack.rate} Hz"
            )
        return rack

    def link_limit(self) -> float:
        """The most channels that the link can carry at this rate."""
        spare = LINK_SHARE * self.link_rate / self.rate - frame_length(samples_length(0))
        return max(spare // BYTES_PER_CHANNEL, 0) if self.link_rate else math.inf

    def default_names(self) -> tuple[str, ...]:
        return (*(f"E{n}" for n in range(1, self.channels)), "ECG")

    def channels_that_fit(self) -> int:
        return int(min(self.channels, self.link_limit()))

    @classmethod
    def _apply(cls, connection: Connection, settings: RackSettings) -> "RackInfo":
        for register, value in settings.registers().items():
            connection.write(register, value)
        if synthetic := settings.input == "synthetic":
            if not connection.has(Register.SYNTHETIC_VOLUME):
                raise QuietboreError("the rack's bitstream has no synthetic scan; flash it again")
            rate = RATES[settings.registers()[Register.ADC_RATE]]
            connection.write(Register.SYNTHETIC_VOLUME, SYNTHETIC_SECONDS * rate)
        else:
            if connection.has(Register.ADC_SAMPLE_POINT):
                connection.write(Register.ADC_SAMPLE_POINT, settings.sample_point or 0)
            elif settings.sample_point is not None:
                raise QuietboreError(
                    "the rack's bitstream is too old for rack.sample_point; flash it again"
                )
            wait_for_adcs(connection)
        limit, nominal = map(connection.read, (Register.CHANNEL_LIMIT, Register.LINK_RATE))
        return cls(
            connection.read(Register.SAMPLE_RATE),
            limit if synthetic else min(connection.read(Register.INPUTS), limit),
            connection.read(Register.RANGE_MICROVOLTS) / (FULL_SCALE + 1),
            connection.read(Register.TEMPLATE_WORDS),
            connection.read(Register.DELAY_WORDS),
            measured_rate(connection.port_name, nominal) or nominal,
        )


class Acquisition:
    """One run of a rack from sample 0. Creating it writes every setting, and may `start` it."""

    def __init__(
        self,
        connection: Connection,
        rack: RackInfo,
        layout: Layout,
        gradient: GradientSettings,
        settings: RackSettings | None = None,
        beats: BeatSettings | None = None,
        *,
        with_mcu: bool = True,
        start: bool = True,
    ) -> None:
        if len(layout.names) > rack.channels:
            raise QuietboreError(
                f"{len(layout.names)} channels are named, but the rack has {rack.channels}"
            )
        if len(layout.names) > (limit := rack.link_limit()):
            raise QuietboreError(
                f"the link carries {limit:.0f} channels at {rack.rate} Hz, "
                f"not {len(layout.names)}; lower rack.rate, name fewer channels, or "
                "let `quietbore doctor` measure a faster link"
            )
        self.registers = registers_for(
            layout,
            gradient,
            rack.microvolts_per_count,
            template_words=rack.template_words,
            delay_words=rack.delay_words,
        )
        self._has_ecg = layout.ecg is not None
        if with_mcu:
            if (version := connection.read(Register.MCU_VERSION)) != VERSION:
                raise QuietboreError(
                    f"the rack's microcontroller speaks protocol version {version} and this "
                    f"program version {VERSION}; flash the rack from the same release"
                )
            if not self._has_ecg:  # the ECG messages are also the microcontroller's clock
                self.registers[Register.ECG_CHANNEL] = 0
            self.registers[Register.MCU_SAMPLE_RATE] = rack.rate
            self.registers[Register.MCU_ECG_STEP] = self.registers[Register.ECG_STEP]
            self.registers |= (settings or RackSettings()).mcu_registers()
            self.registers |= (beats or BeatSettings()).registers(rack.microvolts_per_count)
        for register, value in self.registers.items():
            connection.write(register, value)

        self.assembler = Assembler(len(layout.names), rack.microvolts_per_count)
        self._connection = connection
        if start:
            self.start()

    def start(self) -> None:
        """From here on, the rack's small buffer must be read without a pause."""
        self._connection.receive()  # whatever an earlier run left
        self._connection.decoder.channels = self.registers[Register.CHANNELS]
        self._connection.write(Register.RUN, 1)

    def read(self, samples: int | None = None) -> Block:
        """What has arrived, once that is `samples` or after a moment. There may be nothing."""
        block = self.assembler.assemble(self._connection.receive(samples))
        if self._has_ecg:
            return block
        return replace(block, events=tuple(e for e in block.events if e.kind not in BEAT_KINDS))

    def stop(self) -> Block:
        """Stop the rack, and return the last samples."""
        self._connection.write(Register.RUN, 0)
        return self.read()
