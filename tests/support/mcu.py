"""Talking to the simulated microcontroller."""

from pathlib import Path

import numpy as np

import quietbore_firmware
from quietbore.protocol import Register
from quietbore.protocol.messages import Message, MessageDecoder, MessageKind
from quietbore_sim.rack.mcu_inputs import McuInputs

FIRMWARE = Path(quietbore_firmware.__file__).parents[1]
START = Message(MessageKind.START, 0).encode()


def writes(**values):
    return b"".join(
        Message(MessageKind.WRITE, Register[f"MCU_{name.upper()}"].address, value).encode()
        for name, value in values.items()
    )


def content(mcu, name):
    command = Message(MessageKind.READ, Register[f"MCU_{name.upper()}"].address)
    [reply] = MessageDecoder().feed(mcu.exchange(command.encode()))
    return reply.value


def with_finger(link, rate=8000):
    """The moments in which these bytes arrive, with a pulse of 75 a minute at the oximeter."""
    inputs = McuInputs(rate)
    phase = np.arange(round(0.8 * rate)) / (0.8 * rate)
    inputs.finger = np.tile(phase / 0.15 * np.exp(1 - phase / 0.15), 4)
    return inputs.moments(link)
