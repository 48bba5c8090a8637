"""An estimate of the firmware's load on an RP2040, from the bytecodes that it executes.

CPython's bytecodes are counted, which are close to MicroPython's. Their cost is an assumption.
"""

import sys
from pathlib import Path

import numpy as np

import quietbore_firmware
from quietbore.heartbeat.ecg import EcgTap
from quietbore.protocol import Register
from quietbore.protocol.messages import Message, MessageKind
from quietbore.protocol.registers import Oximeter
from quietbore.rack.model.stage import digitise
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.mcu_inputs import McuInputs
from quietbore_sim.scan import simulate_scan

RATE, STEP, SECONDS = 4000, 16, 8
MICROSECONDS_A_BYTECODE = 1, 2  # 125 to 250 cycles
PACKAGE = str(Path(quietbore_firmware.__file__).parent)


def run_of(kind, scan):
    """A moment for each ECG message. Turns with nothing to do happen only in time to spare."""
    ecg = EcgTap(STEP).feed(digitise(scan.clean)[:, -1], np.zeros(len(scan.clean), np.uint8))
    messages = [
        Message(MessageKind.WRITE, Register.MCU_SAMPLE_RATE.address, RATE),
        Message(MessageKind.WRITE, Register.MCU_ECG_STEP.address, STEP),
        Message(MessageKind.WRITE, Register.MCU_OXIMETER.address, kind),
        Message(MessageKind.START, 0),
        *(Message(MessageKind.ECG, *fields) for fields in np.transpose(ecg).tolist()),
    ]
    inputs = McuInputs(RATE)
    inputs.finger = scan.finger
    return inputs.moments(b"".join(message.encode() for message in messages))


def bytecodes_a_second(moments):
    """Over the second half, once the detectors have learnt."""
    count = 0

    def trace(frame, event, _):
        nonlocal count
        frame.f_trace_opcodes = True
        count += event == "opcode"
        return trace if frame.f_code.co_filename.startswith(PACKAGE) else None

    with start_mcu(prefer_micropython=False) as mcu:
        mcu.play(moments[: len(moments) // 2])
        sys.settrace(trace)
        mcu.play(moments[len(moments) // 2 :])
        sys.settrace(None)
    return count / (SECONDS / 2)


if __name__ == "__main__":
    scan = simulate_scan(seconds=SECONDS, rate=RATE, channels=4, runs=())
    for kind in Oximeter.NONE, Oximeter.ANALOG, Oximeter.NONIN_7:
        count = bytecodes_a_second(run_of(kind, scan))
        low, high = (count * cost / 1e6 for cost in MICROSECONDS_A_BYTECODE)
        print(f"oximeter {kind.name.lower():8} {count:9,.0f} a second: {low:.0%} to {high:.0%}")
