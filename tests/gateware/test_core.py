"""The core through its byte links, against the host's integer model and its decoders."""

import random

import cocotb
import numpy as np

from quietbore.heartbeat.ecg import EcgTap
from quietbore.protocol import Flag, Register, frames
from quietbore.protocol.decoder import FrameDecoder
from quietbore.protocol.frames import (
    CONTROL_BODY,
    EventCode,
    FrameKind,
    Result,
    encode_control,
    encode_frame,
)
from quietbore.protocol.messages import Message, MessageDecoder, MessageKind
from quietbore_gateware.core import Core
from quietbore_gateware.intake import Reading
from support.bench import run_bench
from support.ports import Memory, Sink, Source, Stepper
from support.scripts import modelled, scan, scripts

MEMORY = {"template_words": 256, "delay_words": 64}
CHANNELS = 3
SCRIPTS = scripts(CHANNELS)
COMMAND_BYTES = frames.frame_length(CONTROL_BODY.size)


def test_core():
    run_bench(Core(channels=8, **MEMORY), __file__)


class Rack(Stepper):
    """Plays the ADCs, the memory, the host and the microcontroller."""

    async def power_on(self, stall=0.0):
        dut = self.dut
        self.peers = []
        self.adc = self.add(Source(dut, "adc", stall))
        self.from_host = self.add(Source(dut, "from_host", stall))
        self.from_mcu = self.add(Source(dut, "from_mcu"))
        self.to_host = self.add(Sink(dut, "to_host", stall))
        self.to_mcu = self.add(Sink(dut, "to_mcu", stall))
        self.add(Memory(dut, sum(MEMORY.values()), stall, latency=25 if stall else 1))
        dut.room.value = 100_000
        await self.reset()
        return self

    def received(self):
        decoder = FrameDecoder(CHANNELS)
        decoded = decoder.feed(bytes(self.to_host.items))
        return decoded, decoder.damaged_bytes

    def controls(self, kind):
        controls = self.received()[0].controls
        return [
            (control.sample, *CONTROL_BODY.unpack(control.payload))
            for control in controls
            if control.kind == kind
        ]

    async def command(self, kind, address, value=0):
        """The index, result and value in the answer."""
        tag, answers = random.randrange(256), len(self.controls(FrameKind.ACK))
        self.from_host.queue += encode_control(kind, 0, address, value, tag=tag)
        for _ in range(400):
            await self.run(50)
            if len(found := self.controls(FrameKind.ACK)) > answers:
                index, code, echoed, result, content = found[-1]
                assert (code, echoed) == (address, tag)
                return index, result, content
        raise AssertionError("no answer")

    async def write(self, registers):
        for register, value in registers.items():
            _, result, content = await self.command(FrameKind.WRITE, register.address, value)
            assert (result, register.from_word(content)) == (Result.OK, value)

    def offer(self, counts, line, **codes):
        for row, trigger in zip(counts.tolist(), line.tolist(), strict=True):
            marks = {"trigger": trigger, **codes}
            self.adc.queue += [Reading.const({"raw": raw, "marks": marks}).as_bits() for raw in row]

    async def acquire(self, counts, line, **codes):
        self.offer(counts, line, **codes)
        await self.until(lambda: not self.adc.queue)

    async def play(self, script):
        for step in [script[0] | {Register.RUN: 1}, *script[1:], {Register.RUN: 0}]:
            await (self.write(step) if isinstance(step, dict) else self.acquire(*step))

    def assert_matches_model(self, script):
        decoded, damaged = self.received()
        raw, corrected, flags = modelled(script, **MEMORY)
        assert damaged == 0
        np.testing.assert_array_equal(decoded.indices, np.arange(len(raw)))
        np.testing.assert_array_equal(decoded.raw, raw)
        np.testing.assert_array_equal(decoded.flags, flags)
        np.testing.assert_array_equal(decoded.corrected, corrected)


@cocotb.test()
@cocotb.parametrize(number=range(len(SCRIPTS)))
async def matches_the_model_under_random_stalls(dut, number):
    script = list(SCRIPTS.values())[number]
    rack = await Rack(dut).power_on(stall=0.3)
    await rack.play(script)
    rack.assert_matches_model(script)

    _, corrected, flags = modelled(script, **MEMORY)
    sums = zip(*EcgTap(script[0][Register.ECG_STEP]).feed(corrected[:, 0], flags), strict=True)
    assert MessageDecoder().feed(bytes(rack.to_mcu.items)) == [
        Message(MessageKind.START, 0),
        *(Message(MessageKind.ECG, *fields) for fields in sums),
    ]


@cocotb.test()
async def a_reset_in_mid_frame_leaves_nothing_behind(dut):
    first, second = list(SCRIPTS.values())[3], next(iter(SCRIPTS.values()))
    rack = await Rack(dut).power_on()
    await rack.write(first[0] | {Register.RUN: 1})
    rack.offer(*first[1])
    await rack.until(lambda: len(rack.adc.times) == 46 * CHANNELS + 1)
    assert dut.busy.value
    await rack.power_on()
    await rack.run(100)
    assert not rack.to_host.items
    await rack.play(second)
    rack.assert_matches_model(second)


@cocotb.test()
async def a_second_run_starts_afresh(dut):
    script = list(SCRIPTS.values())[3]
    rack = await Rack(dut).power_on()
    await rack.play([script[0], scan(np.random.default_rng(1), CHANNELS, 40, [10, 25], 7)])
    rack.to_host.items.clear()
    await rack.play([{}, *script[1:]])
    rack.assert_matches_model(script)


@cocotb.test()
async def a_full_buffer_drops_whole_frames_and_the_template_stays_right(dut):
    registers, (counts, line) = script = next(iter(SCRIPTS.values()))
    rack = await Rack(dut).power_on()
    await rack.write(registers | {Register.RUN: 1})
    for part, room in (slice(30), 10_000), (slice(30, 66), frames.RESERVE), (slice(66, 99), 10_000):
        dut.room.value = room
        await rack.acquire(counts[part], line[part])
        await rack.run(150)

    decoded, damaged = rack.received()
    kept = np.r_[:30, 66:99]
    assert damaged == 0
    np.testing.assert_array_equal(decoded.indices, kept)
    np.testing.assert_array_equal(decoded.corrected, modelled(script, **MEMORY)[1][kept])
    assert [control[0] for control in rack.controls(FrameKind.EVENT)] == np.flatnonzero(
        line[:99]
    ).tolist()
    assert (await rack.command(FrameKind.READ, Register.DROPPED_FRAMES.address))[2] == 36


@cocotb.test()
async def events_and_status_carry_the_sample_index(dut):
    rack = await Rack(dut).power_on()
    await rack.write({Register.CHANNELS: CHANNELS, Register.RUN: 1})
    counts, line = scan(np.random.default_rng(0), CHANNELS, 130, range(5, 130, 20), 20)
    counts[:] = counts[0]
    await rack.acquire(counts[:5], line[:5])
    await rack.acquire(counts[5:6], line[5:6], phase=123_456, stimulus=7, response=200)
    await rack.acquire(counts[6:], line[6:])
    await rack.run(200)
    assert [(index, code, value) for index, code, _, _, value in rack.controls(FrameKind.EVENT)][
        :4
    ] == [
        (5, EventCode.TRIGGER, 123_456),
        (5, EventCode.STIMULUS, 7),
        (5, EventCode.RESPONSE, 200),
        (25, EventCode.TRIGGER, 0),
    ]
    assert [(code, value) for _, code, _, _, value in rack.controls(FrameKind.STATUS)] == [
        (Register.AVERAGE_COUNT.address, 3),
        (Register.PERIOD.address, 20),
    ]
    assert rack.received()[0].flags[25] == Flag.SWEEP | Flag.CORRECTED


@cocotb.test()
async def every_register_keeps_its_default_range_and_access(dut):
    rack = await Rack(dut).power_on()
    for register in Register:
        if register.on_mcu or register is Register.RUN:
            continue
        rack.to_host.items.clear()
        if not register.writable:
            assert (await rack.command(FrameKind.WRITE, register.address))[1] == Result.READ_ONLY
            continue
        high = 8 if register is Register.CHANNELS else register.high
        for outside in {register.low - 1, high + 1} if high < 2**32 - 1 else ():
            answer = await rack.command(FrameKind.WRITE, register.address, outside)
            assert answer[1:] == (Result.OUT_OF_RANGE, register.default), register
        if register in (Register.MEMORY_TEST, Register.MEMORY_SWEEP):
            continue  # a write walks the whole SDRAM, which this bench does not have
        await rack.write({register: high})
        await rack.write({register: register.low})
    assert (await rack.command(FrameKind.READ, Register.CHANNEL_LIMIT.address))[1:] == (0, 8)
    assert (await rack.command(FrameKind.READ, 0x7F))[1] == Result.UNKNOWN
    assert (await rack.command(FrameKind.EVENT, Register.RUN.address, 1))[1] == Result.UNKNOWN
    await rack.write({Register.RUN: 1})
    assert (await rack.command(FrameKind.WRITE, Register.CHANNELS.address, 2))[1] == Result.RUNNING


@cocotb.test()
async def damaged_commands_are_counted_and_never_obeyed(dut):
    rack = await Rack(dut).power_on()
    good = encode_control(FrameKind.WRITE, 0, Register.AVERAGES.address, 9)
    for position in range(2, COMMAND_BYTES):
        rack.from_host.queue += (
            good[:position] + bytes([good[position] ^ 16]) + good[position + 1 :]
        )
    rack.from_host.queue += good[:9]
    assert (await rack.command(FrameKind.READ, Register.AVERAGES.address))[2] == 32
    errors = (await rack.command(FrameKind.READ, Register.HOST_ERRORS.address))[2]
    assert errors == COMMAND_BYTES - 2 + 1

    rack.from_host.queue += encode_frame(
        FrameKind.WRITE, 0, good[10:18], version=frames.VERSION + 1
    )
    await rack.run(200)
    assert rack.controls(FrameKind.ACK)[-1][3:] == (Result.VERSION, 32)


@cocotb.test()
async def messages_pass_between_host_and_microcontroller(dut):
    rack = await Rack(dut).power_on()
    address = Register.MCU_SAMPLE_RATE.address
    rack.from_host.queue += encode_control(FrameKind.WRITE, 0, address, 4000, tag=9)
    beats = [Message(MessageKind.BEAT, 0xB5B5B5, -number, 0xB5) for number in range(4)]
    rack.from_mcu.queue += beats[0].encode()[3:] + b"".join(beat.encode() for beat in beats[1:])
    await rack.run(600)
    assert bytes(rack.to_mcu.items) == Message(MessageKind.WRITE, address, 4000, 9).encode()
    assert [Message.from_body(control.payload) for control in rack.received()[0].controls] == beats[
        1:
    ]
    assert (await rack.command(FrameKind.READ, Register.MCU_ERRORS.address))[2] > 0
    assert (await rack.command(FrameKind.WRITE, address, 2**23))[1] == Result.OUT_OF_RANGE
