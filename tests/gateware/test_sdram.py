"""The SDRAM controller against the chip model, and the model against wrong controllers."""

import random
from dataclasses import replace

import cocotb
import numpy as np
from amaranth import Module
from amaranth.lib import wiring
from cocotb.triggers import ClockCycles, Timer

from quietbore_gateware.memory.port import MemoryPort
from quietbore_gateware.memory.sdram import Sdram, Timing
from support.bench import run_bench
from support.chips import SDRAM_PINS, sdram_chip, sdram_pads, with_chip
from support.ports import Source, Stepper

RULES = ["init", "rp", "rcd", "ras", "ras max", "rc", "rrd", "wr", "rfc", "mrd", "refresh", "bus"]
RULES += ["bank state", "unmodelled"]
RIGHT = Timing(power_up=1000)
# Each is one cycle out.
WRONG = {
    "init": replace(RIGHT, power_up=950),
    "rp": replace(RIGHT, rp=16),
    "rcd": replace(RIGHT, rcd=16),
    "wr": replace(RIGHT, wr=16),
    "rfc": replace(RIGHT, rfc=66),
    "refresh": replace(RIGHT, refresh_interval=7820),
}

# A second chip, fast enough to tell every rule apart, takes {CKE, DQ driven, command, bank, A}.
BARE_CHIP = """
    logic [19:0] pins;
    wire [13:0] bare_broken;
    sdram #(.PERIOD_PS(5000), .POWER_UP_NS(50), .ROW_BITS(1)) bare (
        .clk(!clk), .cke(pins[19]), .dq_oe(pins[18]), .cs_n(1'b0), .ras_n(pins[17]),
        .cas_n(pins[16]), .we_n(pins[15]), .ba(pins[14:13]), .a(pins[12:0]), .dqm(2'b0),
        .dq_i(16'b0), .dq_o(), .errors(), .broken(bare_broken));
"""
MODE, REFRESH, CLOSE, OPEN, WRITE, READ, _, NOP = (code << 15 for code in range(8))
POWER, DRIVE, BANK_1, ALL = 1 << 19, 1 << 18, 1 << 13, 1 << 10
# Each step is what to put on the pins, and the cycles until the next.
START = [(NOP, 10), (CLOSE | ALL, 4), *[(REFRESH, 14)] * 8, (MODE | 0x21, 2)]
BURST = [(WRITE | DRIVE, 1), (NOP | DRIVE, 4)]
SEQUENCES = [
    ([], [*START, (OPEN, 3), (OPEN | BANK_1, 1), (READ, 5), *BURST, (CLOSE, 4), (OPEN, 1)]),
    (["init"], [*START[:2], *START[3:]]),
    (["init"], [START[0], *START[2:]]),
    (["init"], [*START[:-1], (OPEN, 1)]),
    (["mrd"], [*START[:-1], (MODE | 0x21, 1), (OPEN, 1)]),
    (["ras"], [*START, (OPEN, 8), (CLOSE, 1)]),
    (["ras max", "refresh"], [*START, (OPEN, 20_002)]),
    (["rc"], [*START, (OPEN, 9), (CLOSE, 4), (OPEN, 1)]),
    (["rrd"], [*START, (OPEN, 2), (OPEN | BANK_1, 1)]),
    (["bus"], [*START, (OPEN, 4), (READ, 3), *BURST]),
    (["bus"], [*START, (OPEN, 4), (WRITE | DRIVE, 2)]),
    (["bank state"], [*START, (READ, 1)]),
    (["bank state"], [*START, (OPEN, 14), (REFRESH, 1)]),
    (["unmodelled"], [*START, (OPEN, 4), (READ | ALL, 1)]),
]


class Controllers(wiring.Component):
    """`choice` connects the right controller, or one of the wrong ones."""

    def __init__(self):
        super().__init__({"choice": wiring.In(3), "port": wiring.In(MemoryPort), **SDRAM_PINS})

    def elaborate(self, platform):
        m = Module()
        for number, timing in enumerate([RIGHT, *WRONG.values()]):
            m.submodules[f"sdram_{number}"] = sdram = Sdram(clock_hz=60e6, timing=timing)
            with m.If(self.choice == number):
                wiring.connect(m, wiring.flipped(self.port), sdram.port)
                sdram_pads(m, sdram, self)
        return m


def test_sdram():
    body = sdram_chip(".POWER_UP_NS(1010)") + BARE_CHIP
    run_bench(with_chip(Controllers(), "sdram", body), __file__)


def names(broken):
    return [rule for bit, rule in enumerate(RULES) if int(broken.value) >> bit & 1]


class Answers:
    def __init__(self, dut):
        self.dut, self.words, self.times = dut, [], []

    def step(self, cycle):
        if self.dut.port__response__valid.value:
            self.words.append(int(self.dut.port__response__payload.value))
            self.times.append(cycle)


async def serve(dut, accesses, *, choice=0, stall=0.0):
    """Makes each (write, address) access. Returns the source, the answers and the right ones."""
    bench = Stepper(dut)
    source, answers = bench.add(Source(dut, "port__request", stall)), bench.add(Answers(dut))
    dut.choice.value = choice
    await bench.reset()
    contents, expected = {}, []
    for write, address in accesses:
        word = random.getrandbits(32)
        source.queue.append(word << 24 | address << 1 | write)
        if write:
            contents[address] = word
        else:
            expected.append(contents[address])
    await bench.until(lambda: not source.queue)
    await bench.run(40)
    return source, answers, expected


def scattered(count):
    """Words that differ in one address bit, and others that share and fight over a few rows."""
    places = [0, 2**23 - 1, *(1 << bit for bit in range(23))]
    places += [row << 8 | random.randrange(256) for row in range(8) for _ in range(4)]
    mixed = [(random.getrandbits(1), random.choice(places)) for _ in range(count)]
    return [(write, place) for write in (1, 0) for place in places] + mixed


@cocotb.test()
@cocotb.parametrize(stall=[0.0, 0.7])
async def reads_give_what_was_written(dut, stall):
    _, answers, expected = await serve(dut, scattered(1500), stall=stall)
    await Timer(600, "us")
    assert answers.words == expected
    assert names(dut.broken) == []
    assert dut.errors.value == 0


@cocotb.test()
async def consecutive_words_stream(dut):
    accesses = [(write, address) for write in (1, 0) for address in range(100, 1124)]
    source, answers, expected = await serve(dut, accesses)
    assert answers.words == expected
    assert names(dut.broken) == []
    assert np.median(np.subtract(answers.times, source.times[1024:])) == 7
    cycles = (source.times[-1] - source.times[1]) / len(accesses)
    cocotb.log.info(f"{cycles:.3f} cycles a word")
    assert cycles < 2.07


@cocotb.test()
@cocotb.parametrize(rule=list(WRONG))
async def the_model_catches_a_wrong_timing(dut, rule):
    await serve(dut, scattered(100), choice=1 + list(WRONG).index(rule))
    if rule == "refresh":
        await Timer(1500, "us")  # a quarter of a cycle late each time
    assert names(dut.broken) == [rule]
    assert dut.errors.value != 0


@cocotb.test()
async def the_model_catches_a_wrong_sequence(dut):
    Stepper(dut)
    for rules, steps in SEQUENCES:
        dut.pins.value = NOP
        await ClockCycles(dut.clk, 20)
        for pins, cycles in [*steps, (NOP, 4)]:
            dut.pins.value = POWER | pins
            await ClockCycles(dut.clk, 1)
            dut.pins.value = POWER | NOP
            if cycles > 1:
                await ClockCycles(dut.clk, cycles - 1)
        assert names(dut.bare_broken) == rules, steps[-3:]
