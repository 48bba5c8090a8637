# amaranth: UnusedElaboratable=no
"""The UART against a line that is timed in nanoseconds, not in its cycles."""

import pytest
from amaranth.sim import Simulator

from quietbore_gateware.link.uart import Uart

CLOCK_HZ, BAUD = 60e6, 1e6
MESSAGE = [0x00, 0xFF, 0x55, 0xAA, 0x01, 0x80, 0xB5]


def levels(message):
    return [bit for byte in message for bit in [0, *(byte >> n & 1 for n in range(8)), 1]]


def simulate(uart, bench, background):
    simulator = Simulator(uart)
    simulator.add_clock(1 / CLOCK_HZ)
    simulator.add_testbench(bench)
    simulator.add_testbench(background, background=True)
    simulator.run()


def received(line, *, baud=BAUD, deaf_bits=0):
    """What comes of `line`: levels that last a bit, or pairs of a level and its length in bits."""
    uart, got = Uart(clock_hz=CLOCK_HZ, baud=BAUD), []

    async def drive(ctx):
        for step in [*line, (1, 2)]:
            level, bits = step if isinstance(step, tuple) else (step, 1)
            ctx.set(uart.rx, level)
            await ctx.delay(bits / baud)

    async def listen(ctx):
        await ctx.delay(deaf_bits / baud)
        ctx.set(uart.o.ready, 1)
        while True:
            *_, valid, byte = await ctx.tick().sample(uart.o.valid, uart.o.payload)
            if valid:
                got.append(byte)

    simulate(uart, drive, listen)
    return got


@pytest.mark.parametrize("error", [-0.045, 0, 0.045])
def test_bytes_with_no_gaps_are_received_despite_a_baud_error(error):
    assert received([1, *levels(MESSAGE)], baud=BAUD * (1 + error)) == MESSAGE


@pytest.mark.parametrize(
    "trouble",
    [[(0, 25.3)], [1, (0, 25.3)], [1, 0, 1, 1, (0, 14)], [1, (0, 0.4)]],
    ids=["low from the start", "break", "break within a byte", "glitch"],
)
def test_a_low_line_gives_nothing_and_the_next_byte_is_whole(trouble):
    assert received([*trouble, 1, *levels([0xB5])]) == [0xB5]


def test_a_waiting_byte_is_kept_and_the_one_behind_it_lost():
    assert received([1, *levels([1, 2, 3])], deaf_bits=25) == [1, 3]


def test_bytes_are_sent_with_no_gaps():
    uart, line = Uart(clock_hz=CLOCK_HZ, baud=BAUD), []

    async def send(ctx):
        await ctx.delay(1 / BAUD)
        ctx.set(uart.i.valid, 1)
        for byte in MESSAGE:
            ctx.set(uart.i.payload, byte)
            await ctx.tick().until(uart.i.ready)
        ctx.set(uart.i.valid, 0)

    async def watch(ctx):
        await ctx.negedge(uart.tx)
        await ctx.delay(0.01 / BAUD)  # so early in each bit that a single spare cycle would show
        for _ in range(10 * len(MESSAGE) + 3):
            line.append(ctx.get(uart.tx))
            await ctx.delay(1 / BAUD)

    simulate(uart, watch, send)
    assert line == [*levels(MESSAGE), 1, 1, 1]


@pytest.mark.parametrize("baud", [10e6, 7e6])
def test_a_baud_rate_that_the_clock_cannot_make_is_refused(baud):
    with pytest.raises(ValueError, match="cannot make"):
        Uart(clock_hz=CLOCK_HZ, baud=baud)
