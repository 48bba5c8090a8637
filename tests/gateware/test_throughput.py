"""The canceller, its SDRAM and the framer at 256 channels and 16 kHz, counted in cycles."""

from pathlib import Path

import cocotb
import numpy as np
from amaranth import Module, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from cocotb.triggers import RisingEdge, with_timeout

from quietbore.protocol import Flag, Register
from quietbore.protocol.frames import FrameKind, encode_frame
from quietbore_gateware.canceller.canceller import Canceller
from quietbore_gateware.layouts import Triggered
from quietbore_gateware.lib.streams import taken
from quietbore_gateware.link.framer import Framer
from quietbore_gateware.memory.sdram import Sdram
from support.bench import run_bench
from support.chips import SDRAM_PINS, sdram_chip, sdram_pads, with_chip
from support.ports import Stepper
from support.scripts import modelled, scan

PERIOD = 60_000_000 // 16_000
FRAMES = 36

# Offers a frame in each period once the SDRAM is up, whether or not the last one has gone, and
# keeps the most cycles from an offer to the last corrected sample, the last byte and idleness.
FEEDER = f"""
    logic [63:0] samples[0:{FRAMES * 256}];
    integer cycle, sent, file, to_sample, to_byte, to_idle;
    wire [31:0] offered = cycle < 0 ? 0 : cycle / {PERIOD} + 1, age = cycle % {PERIOD};
    wire done = cycle >= {FRAMES * PERIOD};
    assign i__valid = !rst && !done && sent < offered * channels;
    assign i__payload = samples[sent];
    always @(posedge clk) begin
        cycle <= cycle + 1;
        if (i__valid && i__ready) sent <= sent + 1;
        if (cycle >= 0 && !done) begin
            if (last_sample && age > to_sample) to_sample <= age;
            if (byte_valid && age > to_byte) to_byte <= age;
            if (!idle && age > to_idle) to_idle <= age;
            if (byte_valid) $fwrite(file, "%x", byte_out);
        end
        if (cycle == -2) begin
            $readmemh("samples.hex", samples);
            file = $fopen("bytes.hex", "w");
        end
        if (cycle == {FRAMES * PERIOD - 1}) $fclose(file);
        if (rst) {{cycle, sent, to_sample, to_byte, to_idle}} <= {{-32'd12100, 128'b0}};
    end
"""


class Chain(wiring.Component):
    def __init__(self):
        inputs = {"i": stream.Signature(Triggered), "channels": 9, "start_offset": signed(8)}
        outputs = {"last_sample": 1, "byte_valid": 1, "byte_out": 8, "idle": 1}
        super().__init__(
            {name: In(shape) for name, shape in inputs.items()}
            | {name: Out(shape) for name, shape in outputs.items()}
            | SDRAM_PINS
        )

    def elaborate(self, platform):
        m = Module()
        m.submodules.canceller = canceller = Canceller(channels=256)
        m.submodules.framer = framer = Framer()
        m.submodules.sdram = sdram = Sdram(clock_hz=60e6)
        wiring.connect(m, wiring.flipped(self.i), canceller.i)
        wiring.connect(m, canceller.memory, sdram.port)
        wiring.connect(m, canceller.o, framer.samples)
        wiring.connect(m, canceller.flags, framer.flags)
        sdram_pads(m, sdram, self)
        m.d.sync += framer.index.eq(framer.index + taken(canceller.flags))
        m.d.comb += [
            canceller.settings.run.eq(1),
            canceller.settings.channels.eq(self.channels),
            canceller.settings.start_offset.eq(self.start_offset),
            framer.channels.eq(self.channels),
            framer.room.eq(-1),
            framer.o.ready.eq(1),
            self.last_sample.eq(taken(canceller.o) & canceller.o.payload.last),
            self.byte_valid.eq(framer.o.valid),
            self.byte_out.eq(framer.o.payload),
            self.idle.eq(canceller.idle),
        ]
        return m


def test_throughput():
    run_bench(with_chip(Chain(), "sdram", sdram_chip("") + FEEDER), __file__)


def frame_bytes(raw, corrected, flags):
    words = np.stack([raw, corrected], axis=-1).astype("<i4")[..., None].view(np.uint8)
    return [
        encode_frame(FrameKind.SAMPLES, index, row[..., :3].tobytes() + bytes([flag]))
        for index, (row, flag) in enumerate(zip(words, flags.tolist(), strict=True))
    ]


# With 256 channels a frame fills one row, and with a delay of four the delay line's two ends
# fight over a bank. With 255, frames straddle rows. Volumes of five move the template's bank.
@cocotb.test()
@cocotb.parametrize((("channels", "offset"), [(256, 0), (256, -4), (255, -4)]))
async def every_frame_is_out_before_the_next(dut, channels, offset):
    starts = np.arange(7, FRAMES + offset, 5)
    rng = np.random.default_rng(0)
    counts, line = scan(rng, channels, FRAMES, starts, 5, triggers=starts - offset)
    samples = (
        {"raw": raw, "channel": channel, "last": channel == channels - 1, "trigger": trigger}
        for row, trigger in zip(counts.tolist(), line.tolist(), strict=True)
        for channel, raw in enumerate(row)
    )
    Path("samples.hex").write_text("".join(f"{Triggered.const(s).as_bits():x}\n" for s in samples))
    dut.channels.value, dut.start_offset.value = channels, offset
    await Stepper(dut).reset()
    await with_timeout(RisingEdge(dut.done), 2, "ms")

    registers = {Register.CHANNELS: channels, Register.START_OFFSET: offset}
    raw, corrected, flags = (
        part[: FRAMES + offset] for part in modelled([registers, (counts, line)])
    )
    assert np.count_nonzero(flags & Flag.CORRECTED) >= 20
    expected = b"".join(frame_bytes(raw, corrected, flags))
    assert bytes.fromhex(Path("bytes.hex").read_text()) == expected
    assert dut.errors.value == 0

    worst = {name: int(dut[name].value) for name in ("to_sample", "to_byte", "to_idle")}
    cocotb.log.info(f"{channels} channels, offset {offset}: {worst} of {PERIOD} cycles")
    assert max(worst.values()) < 0.9 * PERIOD
