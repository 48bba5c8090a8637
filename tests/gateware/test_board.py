"""What is flashed, from power-up and at its pins: PLL, reset, I/O cells and all."""

import socket
import subprocess
import sys
from pathlib import Path

import cocotb
import mne
import numpy as np
import pytest
from cocotb.triggers import Timer

from quietbore.protocol import Flag, Register
from quietbore.protocol.decoder import FrameDecoder
from quietbore.protocol.frames import (
    CONTROL_BODY,
    MICROVOLTS_PER_COUNT,
    EventCode,
    FrameKind,
    Result,
    encode_control,
)
from quietbore.protocol.messages import Message, MessageKind
from quietbore.protocol.registers import ClockSource
from quietbore.protocol.synthetic import synthetic_scan
from quietbore_gateware.top import LEDS
from support.bench import run_bench
from support.board import with_bench
from support.scripts import modelled

CHANNELS, VOLUME = 64, 8
COMMAND_BYTES = 22

# The command, on less of the memory and of the scan, and patient with a slow simulator.
QUIETBORE = f"""
import pathlib
from quietbore.cli import main
from quietbore.rack import connection, link_rates
from quietbore.rack.doctor import memory, synthetic
memory.BLOCKS, memory.RETENTION_SECONDS = [31], 0
synthetic.VOLUME, synthetic.VOLUMES = {VOLUME}, 6
connection.ANSWER_SECONDS = 60
link_rates.store_path = lambda: pathlib.Path("rates.json")
if __name__ == "__main__":
    main()
"""


@pytest.fixture(scope="module")
def board():
    return with_bench(synthesised=False)


@pytest.mark.parametrize("scenario", ["one_board", "whole_rack"])
def test_board(board, scenario):
    run_bench(board, __file__, only=scenario, fast=True, timing=True)


def test_board_after_synthesis(request):
    if not request.config.getoption("--synthesised"):
        pytest.skip("it takes minutes; pass --synthesised")
    run_bench(with_bench(synthesised=True), __file__, only="whole_rack", fast=True, timing=True)


async def quietbore(dut, *arguments):
    """Run the command in a process of its own, with a socket for the cable to the UART."""
    Path("command.py").write_text(QUIETBORE)
    with socket.create_server(("127.0.0.1", 0)) as server, Path("to_host.hex").open() as heard:
        heard.read()
        url = "socket://{}:{}".format(*server.getsockname())
        command = [sys.executable, "command.py", *arguments, "--port", url]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            server.settimeout(120)
            with server.accept()[0] as cable:
                await carry(dut, cable, heard)
            output = process.communicate()[0]
    assert process.returncode == 0, output
    return output


async def carry(dut, cable, heard):
    cable.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    answered = True
    while True:
        await Timer(10, "us")
        sent = bytes.fromhex(heard.read())
        answered |= bool(sent)
        # Simulating a board that only waits for the host would take most of the time.
        cable.setblocking(answered and not sent and not dut.leds.value[LEDS.index("acquiring")])
        try:
            cable.sendall(sent)
            if dut.sent.value == COMMAND_BYTES:
                if not (frame := cable.recv(COMMAND_BYTES)):
                    return
                dut.command.value = int.from_bytes(frame, "little")
                dut.send.value, answered = not dut.send.value, False
        except BlockingIOError:
            continue
        except ConnectionError:
            return


@cocotb.test()
async def one_board_passes_doctor_and_records(dut):
    await Timer(5, "us")
    said = await quietbore(dut, "doctor", "--board", "--soak", "0.005")
    assert [line[:2] for line in said.splitlines()] == ["ok"] * 5, said
    assert "match the model" in said and "9 at 4 kHz" in said
    assert dut.leds.value[LEDS.index("template in use")]

    await quietbore(dut, "record", "--synthetic", "--seconds", "0.005", "-o", "a.vhdr")
    counts = mne.io.read_raw("a_raw.vhdr", verbose="error").get_data().T * 1e6
    np.testing.assert_array_equal(
        np.rint(counts / MICROVOLTS_PER_COUNT), synthetic_scan(0, 20, 9, 4000)[0]
    )
    assert dut.errors.value == 0


class Host:
    def __init__(self, dut):
        self.dut, self.tag = dut, 0

    def received(self):
        decoder = FrameDecoder(CHANNELS)
        decoded = decoder.feed(bytes.fromhex(Path("to_host.hex").read_text()))
        assert decoder.damaged_bytes == 0
        return decoded

    def controls(self, kind):
        controls = self.received().controls
        return [
            (control.sample, *CONTROL_BODY.unpack(control.payload))
            for control in controls
            if control.kind == kind
        ]

    async def command(self, register, value=None):
        self.tag += 1
        kind = FrameKind.READ if value is None else FrameKind.WRITE
        frame = encode_control(kind, 0, register.address, value or 0, tag=self.tag)
        self.dut.command.value = int.from_bytes(frame, "little")
        self.dut.send.value = self.tag % 2
        for _ in range(1000):
            await Timer(10, "us")
            for *_, tag, result, content in self.controls(FrameKind.ACK):
                if tag == self.tag:
                    assert result == Result.OK
                    return content
        raise AssertionError(f"no answer about {register.name}")


def electrodes(conversion):
    """What board_bench.v puts on the inputs."""
    n, c = np.asarray(conversion)[:, None], np.arange(CHANNELS)
    return (c * 100003 - 3000000 + n * (c + 1) + (n * 5 % VOLUME) * c * 997).astype(np.int32)


@cocotb.test()
async def whole_rack_scans_with_a_stalling_host(dut):
    dut.wired.value, host = 1, Host(dut)
    await Timer(5, "us")
    registers = {Register.ADC_RATE: 0, Register.CHANNELS: CHANNELS, Register.ECG_STEP: 8}
    registers |= {Register.BASELINE_SHIFT: 6, Register.DURATION: VOLUME}
    for register, value in registers.items():
        await host.command(register, value)
    for _ in range(200):
        if await host.command(Register.ADC_READY):
            break
        await Timer(100, "us")
    assert await host.command(Register.INPUTS) == CHANNELS
    assert await host.command(Register.SAMPLE_RATE) == 16000

    await host.command(Register.RUN, 1)
    for samples, stalls, code in (24, False, 0), (170, True, 77), (26, False, 0):
        dut.host_stalls.value, dut.stimulus.value = stalls, code
        await Timer(62_500 * samples, "ns")
    lit = {name for bit, name in enumerate(LEDS) if dut.leds.value[bit]}
    assert lit | {"clock locked"} == set(LEDS)
    await host.command(Register.RUN, 0)

    decoded, events = host.received(), host.controls(FrameKind.EVENT)
    kept, length = decoded.indices, int(decoded.indices[-1]) + 1
    conversions = decoded.raw[0, 0] + 3000000 + np.arange(length)
    triggers = [index for index, code, *_ in events if code == EventCode.TRIGGER]
    line = np.isin(np.arange(length), triggers)
    raw, corrected, flags = modelled([registers, (electrodes(conversions), line)])
    np.testing.assert_array_equal(decoded.raw, raw[kept])
    np.testing.assert_array_equal(decoded.corrected, corrected[kept])
    np.testing.assert_array_equal(decoded.flags, flags[kept])
    assert decoded.flags[-1] & Flag.CORRECTED

    assert length >= 219 and len(triggers) >= 27 and set(np.diff(triggers)) == {VOLUME}
    assert [(code, value) for _, code, *_, value in events if code != EventCode.TRIGGER] == [
        (EventCode.STIMULUS, 77)
    ]
    assert 0 < await host.command(Register.DROPPED_FRAMES) == length - len(kept)
    echoes = [Message.from_body(n.payload) for n in decoded.controls if n.kind == FrameKind.MCU]
    sums = [message.value for message in echoes if message.kind == MessageKind.ECG]
    assert sums[:9] == (corrected[:72, 0].reshape(9, 8).sum(axis=1) >> 3).tolist()
    assert await host.command(Register.LOCK_SOURCE) == ClockSource.REFERENCE
    assert dut.errors.value == 0
