# amaranth: UnusedElaboratable=no
"""The link to the host against the FT232H model, on three unrelated clocks."""

import random

import cocotb
import pytest
from cocotb.clock import Clock
from cocotb.triggers import Timer

from quietbore_gateware.link.ft245 import LINK_RATE
from quietbore_gateware.link.host_link import HostLink
from support.bench import run_bench
from support.chips import with_chip

BUFFER = 2048
CHIP_FIFO = 1024
RULES = ["not ready", "short strobe", "set-up", "hold", "bus"]

# Each of the four ends moves the same pseudo-random bytes, in `pace` of every 256 of its cycles.
# `promised` is the most that any past value of `room` still vouches for.
BENCH = """
    function [7:0] pattern(input [31:0] count);
        pattern = count * count * 32'd2654435761 >> 24;
    endfunction
    logic [8:0] core_send_pace, core_take_pace, host_send_pace, host_take_pace;
    integer core_sent, core_took, host_sent, host_took, core_wrong, host_wrong, promised, lies;
    wire core_sends = to_host__valid && to_host__ready;
    assign to_host__payload = pattern(core_sent);
    always @(posedge clk) if (!rst) begin
        if (!to_host__valid || to_host__ready) to_host__valid <= $urandom % 256 < core_send_pace;
        from_host__ready <= $urandom % 256 < core_take_pace;
        core_sent <= core_sent + core_sends;
        if (from_host__valid && from_host__ready) begin
            core_took <= core_took + 1;
            if (from_host__payload != pattern(core_took)) core_wrong <= core_wrong + 1;
        end
        promised <= (room > promised ? room : promised) - core_sends;
        if ((room > 0 || promised > 0) && !to_host__ready) lies <= lies + 1;
    end

    initial {rx, rxf_n, txe_n} = 3'b111;
    logic sending, taking;
    wire accepting, offering;
    wire [7:0] offer;
    wire [31:0] errors;
    // The board puts a register on each pin.
    logic [10:0] to_chip = 11'b011;
    wire [9:0] from_chip;
    always @(posedge usb_clk)
        {to_chip, data_i, rxf_n, txe_n} <= {data_o, data_oe, rd_n, wr_n, from_chip};
    ft232h #(.PERIOD_PS(2084)) chip (
        .clk(chip_clk), .data_i(to_chip[10:3]), .data_oe(to_chip[2]), .rd_n(to_chip[1]),
        .wr_n(to_chip[0]), .data_o(from_chip[9:2]), .rxf_n(from_chip[1]), .txe_n(from_chip[0]),
        .broken(),
        .from_host_data(pattern(host_sent)), .from_host_valid(sending),
        .from_host_ready(accepting), .to_host_data(offer), .to_host_valid(offering),
        .to_host_ready(taking), .*);
    always @(posedge chip_clk) begin
        sending <= $urandom % 256 < host_send_pace;
        taking <= $urandom % 256 < host_take_pace;
        host_sent <= host_sent + (sending && accepting);
        if (offering && taking) begin
            host_took <= host_took + 1;
            if (offer != pattern(host_took)) host_wrong <= host_wrong + 1;
        end
    end

    // A second chip, whose pins the test drives itself.
    logic read, write, drive;
    wire [4:0] bare_broken;
    ft232h #(.PERIOD_PS(2084)) bare (
        .clk(chip_clk), .rd_n(!read), .wr_n(!write), .data_i(8'd1), .data_oe(drive),
        .from_host_data(8'd0), .from_host_valid(1'b1), .to_host_ready(1'b1), .broken(bare_broken),
        .data_o(), .rxf_n(), .txe_n(), .from_host_ready(), .to_host_data(), .to_host_valid(),
        .errors());
"""


def test_host_link():
    link = HostLink(buffer_bytes=BUFFER, usb_hz=100e6)
    clocks = "clk", "rst", "usb_clk", "usb_rst", "chip_clk"
    run_bench(with_chip(link, "ft232h", BENCH, clocks), __file__)


def test_a_buffer_that_room_cannot_count_is_refused():
    with pytest.raises(ValueError, match="1048575 bytes"):
        HostLink(buffer_bytes=2**20, usb_hz=100e6)


def start(dut, sync_ps=16_666):
    for clock, period in (dut.clk, sync_ps), (dut.usb_clk, 10_000), (dut.chip_clk, 2084):
        Clock(clock, period, "ps", impl="gpi").start()


async def run(dut, microseconds, *, core_send=0, host_take=0, host_send=0, core_take=0):
    """The bytes that reached the host and the core in that time, none of them wrong."""
    dut.core_send_pace.value, dut.host_take_pace.value = core_send, host_take
    dut.host_send_pace.value, dut.core_take_pace.value = host_send, core_take
    before = int(dut.host_took.value), int(dut.core_took.value)
    await Timer(microseconds, "us")
    for fault in dut.errors, dut.core_wrong, dut.host_wrong, dut.lies:
        assert fault.value == 0, fault
    return int(dut.host_took.value) - before[0], int(dut.core_took.value) - before[1]


async def drain(dut):
    while await run(dut, 5, host_take=256, core_take=256) != (0, 0):
        pass
    assert dut.host_took.value == dut.core_sent.value
    assert dut.core_took.value == dut.host_sent.value
    assert dut.room.value == BUFFER


@cocotb.test()
async def the_link_rate_is_sustained(dut):
    start(dut)
    await run(dut, 2, core_send=64, host_take=256)
    to_host, _ = await run(dut, 100, core_send=64, host_take=256)
    cocotb.log.info(f"{to_host / 100} MB/s")
    assert LINK_RATE <= to_host / 100e-6 < 1.1 * LINK_RATE
    await drain(dut)


@cocotb.test()
async def neither_direction_starves_the_other(dut):
    start(dut)
    moved = await run(dut, 30, core_send=32, host_take=256, host_send=8, core_take=256)
    cocotb.log.info(f"{moved} bytes in 30 us")
    assert min(moved) > 100
    await run(dut, 70, core_send=32, host_take=256, host_send=8)  # fills the command queue
    to_host, _ = await run(dut, 30, core_send=32, host_take=256, host_send=8)
    assert to_host > 200
    await drain(dut)


@cocotb.test()
async def a_stalled_host_fills_the_buffer_and_is_still_heard(dut):
    start(dut)
    await run(dut, 150, core_send=256)
    assert dut.room.value == 0
    assert int(dut.core_sent.value) - int(dut.host_took.value) >= BUFFER + CHIP_FIFO
    _, to_core = await run(dut, 10, core_send=256, host_send=8, core_take=256)
    assert to_core > 50
    await run(dut, 30, core_send=256, host_take=2)
    await drain(dut)


@cocotb.test()
@cocotb.parametrize(sync_ps=[7_334, 16_666, 41_002])
async def nothing_is_lost_under_random_stalls(dut, sync_ps):
    start(dut, sync_ps)
    for _ in range(20):
        paces = {end: random.choice([0, 2, 256]) for end in ("host_take", "core_take")}
        await run(dut, 4, core_send=random.choice([0, 40]), host_send=random.randrange(4), **paces)
    await drain(dut)


@cocotb.test()
async def the_other_link_cannot_disturb_a_recording(dut):
    start(dut)
    dut.hold.value = 1
    for _ in range(10):  # pulses on the serial line, which read as bytes
        dut.rx.value = not dut.rx.value
        assert min(await run(dut, 2, core_send=16, host_take=256, host_send=4, core_take=256)) > 0
    await drain(dut)
    assert dut.rate.value == LINK_RATE
    dut.hold.value = 0


@cocotb.test()
async def the_model_catches_each_violation(dut):
    start(dut)
    # Each step is the pins that are active, and for how many nanoseconds.
    good = [("drive", 8), ("drive write", 33), ("drive", 8), ("", 8), ("read", 33)]
    wrong = [
        [("read", 33), ("", 40), ("read", 33)],
        [("read", 26)],
        [("drive write", 33), ("drive", 8)],
        [("drive", 8), ("drive write", 33)],
        [("read", 33), ("drive", 8)],
    ]
    for count, steps in enumerate([good, *wrong]):
        for active, nanoseconds in [("", 100), *steps, ("", 100)]:
            for pin in "read", "write", "drive":
                dut[pin].value = pin in active
            await Timer(nanoseconds, "ns")
        assert dut.bare_broken.value == (1 << count) - 1, RULES[count - 1]
