"""The top level from ADC pins to USB bytes, with every clock at a rate of its own."""

from pathlib import Path

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import Timer

import quietbore_sim
from quietbore.protocol import Flag, Register
from quietbore.protocol.decoder import FrameDecoder
from quietbore.protocol.frames import CONTROL_BODY, EventCode, FrameKind, Result, encode_control
from quietbore.protocol.messages import Message, MessageKind
from quietbore.protocol.registers import ClockSource
from quietbore_gateware.top import LEDS, Size, Top
from quietbore_gateware.verilog import to_verilog
from support.bench import run_bench
from support.scripts import modelled

CHANNELS, VOLUME = 32, 8
WAIT_SCALE = 0.001
PERIODS_PS = {"clk": 16666, "usb_clk": 10006, "reference_clk": 100_004, "chip_clk": 4962}


def test_board():
    top = Top(Size(lanes=2, chips_per_lane=2, buffer_bytes=8192), wait_scale=WAIT_SCALE)
    chips = sorted(Path(quietbore_sim.__file__).parent.glob("hdl/chips/*.v"))
    bench = Path(__file__).with_name("board_bench.v").read_text()
    bench = bench.replace("(WAIT_SCALE)", f"({WAIT_SCALE})")
    bench = bench.replace("CHIP_PERIOD_PS", str(PERIODS_PS["chip_clk"]))
    sources = [to_verilog(top, "top", with_reset=False), *map(Path.read_text, chips), bench]
    run_bench("\n".join(sources), __file__, fast=True)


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
        for _ in range(200):
            await Timer(10, "us")
            for *_, tag, result, content in self.controls(FrameKind.ACK):
                if tag == self.tag:
                    assert result == Result.OK
                    return content
        raise AssertionError(f"no answer about {register.name}")


def electrodes(conversion):
    """What board_bench.v puts on the inputs."""
    n, c = np.asarray(conversion)[:, None], np.arange(CHANNELS)
    return (c * 200003 - 3000000 + n * (c + 1) + (n * 5 % VOLUME) * c * 997).astype(np.int32)


@cocotb.test()
async def a_scan_with_a_stalling_host(dut):
    for name, period in PERIODS_PS.items():
        Clock(dut[name], period, "ps", impl="gpi").start()
    host = Host(dut)
    await Timer(1, "us")
    registers = {Register.ADC_RATE: 0, Register.CHANNELS: CHANNELS, Register.ECG_STEP: 8}
    registers |= {Register.BASELINE_SHIFT: 6, Register.DURATION: VOLUME}
    for register, value in registers.items():
        await host.command(register, value)
    for _ in range(60):
        if await host.command(Register.ADC_READY):
            break
        await Timer(100, "us")
    assert await host.command(Register.INPUTS) == CHANNELS
    assert await host.command(Register.SAMPLE_RATE) == 16000

    await host.command(Register.RUN, 1)
    for samples, stalls, code in (24, False, 0), (30, True, 77), (26, False, 0):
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

    assert length >= 79 and len(triggers) >= 9 and set(np.diff(triggers)) == {VOLUME}
    assert [(code, value) for _, code, *_, value in events if code != EventCode.TRIGGER] == [
        (EventCode.STIMULUS, 77)
    ]
    assert 0 < await host.command(Register.DROPPED_FRAMES) == length - len(kept)
    echoes = [Message.from_body(n.payload) for n in decoded.controls if n.kind == FrameKind.MCU]
    sums = [message.value for message in echoes if message.kind == MessageKind.ECG]
    assert sums[:9] == (corrected[:72, 0].reshape(9, 8).sum(axis=1) >> 3).tolist()
    assert await host.command(Register.LOCK_SOURCE) == ClockSource.REFERENCE
    assert dut.errors.value == 0
