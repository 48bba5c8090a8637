# amaranth: UnusedElaboratable=no
"""The canceller at its full width: its arithmetic, and its cost in cycles."""

import cocotb
import numpy as np
import pytest

from quietbore.protocol import Flag, Register
from quietbore_gateware.canceller.canceller import Canceller
from quietbore_gateware.layouts import SETTINGS, Corrected, Triggered
from support.bench import run_bench
from support.ports import Memory, Sink, Source, Stepper
from support.scripts import modelled, scan

MEMORY = {"template_words": 2048, "delay_words": 1024}
LATENCY = 17


def test_canceller():
    run_bench(Canceller(channels=256, **MEMORY), __file__)


@pytest.mark.parametrize("channels", [7, 257])
def test_sizes_out_of_range_are_refused(channels):
    with pytest.raises(ValueError, match="8 to 256"):
        Canceller(channels=channels)


async def cancel(dut, registers, counts, line, stall=0.0):
    """Checks the output against the model, and returns the source, the sink and the flags."""
    bench = Stepper(dut)
    source, sink = bench.add(Source(dut, "i", stall)), bench.add(Sink(dut, "o", stall))
    flags = bench.add(Sink(dut, "flags", stall))
    bench.add(Memory(dut, sum(MEMORY.values()), stall, latency=40 if stall else 1))
    for register in SETTINGS:
        value = (registers | {Register.RUN: 1}).get(register, register.default)
        dut[f"settings__{register.name.lower()}"].value = value
    await bench.reset()

    for row, trigger in zip(counts.tolist(), line.tolist(), strict=True):
        for channel, raw in enumerate(row):
            fields = {"channel": channel, "last": channel == len(row) - 1, "trigger": trigger}
            source.queue.append(Triggered.const({"raw": raw, **fields}).as_bits())
    frames = len(counts) - max(-registers.get(Register.START_OFFSET, 0), 0)
    await bench.until(lambda: len(flags.items) == frames)

    _, corrected, expected_flags = modelled([registers, (counts, line)], **MEMORY)
    got = [Corrected.from_bits(item).corrected for item in sink.items]
    np.testing.assert_array_equal(np.reshape(got, (frames, -1)), corrected[:frames])
    np.testing.assert_array_equal(flags.items, expected_flags[:frames])
    return source, sink, np.array(flags.items)


@cocotb.test()
async def full_scale_on_256_channels_under_stalls(dut):
    registers = {Register.CHANNELS: 256, Register.START_OFFSET: -1, Register.SKIP_7: 0x80000001}
    loud = scan(np.random.default_rng(0), 256, 19, [1, 5, 9], 4, size=2**23, triggers=[2, 6, 10])
    *_, flags = await cancel(dut, registers, *loud, stall=0.2)
    assert all((flags & flag).any() for flag in (Flag.CORRECTED, Flag.CLIPPED, Flag.STOPPED))


@cocotb.test()
async def every_weight_up_to_256_averages(dut):
    registers = {Register.CHANNELS: 1, Register.AVERAGES: 256, Register.DURATION: 3}
    counts, _ = scan(np.random.default_rng(0), 1, 800, range(0, 800, 3), 3)
    await cancel(dut, registers | {Register.CONTINUOUS: 1}, counts, np.ones(800, bool))
    assert dut.average_count.value == 256


@cocotb.test()
@cocotb.parametrize(channels=[8, 256])
async def latency_in_cycles(dut, channels):
    counts, line = scan(np.random.default_rng(0), channels, 7, [1, 3, 5], 2)
    source, sink, flags = await cancel(dut, {Register.CHANNELS: channels}, counts, line)
    entered, left = (np.reshape(port.times, (7, channels)) for port in (source, sink))
    subtracted = (flags & Flag.CORRECTED) != 0
    assert subtracted.tolist() == [False] * 3 + [True] * 4
    np.testing.assert_array_equal(left[:, 0] - entered[:, 0], LATENCY)
    # This memory takes a request a cycle, so a frame is one pass of reads and one of writes.
    assert np.all(left[:, -1] - entered[:, 0] <= LATENCY + channels * (1 + subtracted))
    assert np.all(np.diff(entered[:, 0]) <= 2 * channels + 30)
