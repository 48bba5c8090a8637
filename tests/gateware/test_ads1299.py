"""The ADS1299 driver against 32 models of the chip."""

import statistics
from pathlib import Path
from typing import NamedTuple

import cocotb
import numpy as np
import pytest
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, ReadOnly, Timer

import quietbore_sim
from quietbore.protocol.registers import AdcInput, LeadOff
from quietbore_gateware.front_end.ads1299 import Ads1299, frames
from quietbore_gateware.front_end.ads1299.capture import half_periods
from quietbore_gateware.verilog import to_verilog
from support import bench

WAIT_SCALE = 0.002
DESCRIPTORS = 8
CYCLE_NS = 16
SAMPLE_CYCLES = 3750  # at 16 kHz


def test_ads1299(monkeypatch):
    monkeypatch.setattr(frames, "DESCRIPTORS", DESCRIPTORS)
    driver = Ads1299(clock_hz=60e6, lanes=8, chips_per_lane=4, wait_scale=WAIT_SCALE)
    verilog = to_verilog(driver, "driver")
    chips = Path(quietbore_sim.__file__).parent / "hdl" / "chips"
    models = [(chips / name).read_text() for name in ("ads1299.v", "isolator.v")]
    wiring = Path(__file__).with_name("ads1299_bench.v")
    parts = [f"`define WAIT_SCALE {WAIT_SCALE}", wiring.read_text(), *models, verilog]
    bench.run_bench("\n".join(parts), __file__, fast=True, timing=True)


def test_a_chain_too_long_to_read_is_refused():
    with pytest.raises(ValueError, match="5 chips in a lane"):
        half_periods(60e6, 5)


class Frame(NamedTuple):
    first: int
    stamp: int
    fault: int
    in_order: int
    all_same: int


class Rack:
    def __init__(self, dut):
        self.dut, self.frames = dut, []
        Clock(dut.clk, CYCLE_NS, "ns", impl="gpi").start(start_high=False)
        cocotb.start_soon(self._collect())

    @classmethod
    async def stopped(cls, dut, **changes):
        rack = cls(dut)
        zeros = "rst lead_off cut_drdy stray_drdy rate source unplugged slip lifted"
        zeros += " delay skew forced_point flip_din"
        await rack.set(run=0, ready=1)
        await rack.wait(0.1)  # for the end of any frame that was on its way out
        usual = dict.fromkeys(zeros.split(), 0) | {"gain": 5, "channels": 256}
        await rack.set(**usual | changes)
        await rack.until(lambda: dut.adc_ready.value == 1)
        rack.frames.clear()
        return rack

    async def _collect(self):
        while True:
            await self.dut.frames.value_change
            await ReadOnly()
            self.frames.append(Frame(*(int(self.dut[name].value) for name in Frame._fields)))

    async def set(self, **values):
        for name, value in values.items():
            self.dut[name].value = value
        await Timer(2 * CYCLE_NS, "ns")

    async def wait(self, samples):
        await Timer(round(samples * SAMPLE_CYCLES) * CYCLE_NS, "ns")

    async def until(self, done, samples=200):
        for _ in range(samples * 10):
            if done():
                return
            await self.wait(0.1)
        raise AssertionError("waited in vain")

    async def take(self, count):
        goal = len(self.frames) + count
        await self.until(lambda: len(self.frames) >= goal)

    async def recovered(self):
        await self.until(lambda: self.frames[-1].fault)
        await self.until(lambda: not self.frames[-1].fault)

    def check(self):
        """Each frame without a fault is whole, and in its place by the chips' own time."""
        good = [(n, frame) for n, frame in enumerate(self.frames) if not frame.fault]
        assert all(frame.in_order for _, frame in good)
        assert len({(frame.first >> 8) - n for n, frame in good}) == 1
        assert len({frame.stamp - n for n, frame in good}) == 1
        assert self.dut.errors.value == 0
        return [frame.fault for frame in self.frames]


def promised_points(rate, round_trip):
    """Those at which the datasheet promises DOUT: 17 ns after SCLK's rise to 10 after its fall."""
    high = (2 << rate) * CYCLE_NS
    return [n for n in range(16) if 17 < n * CYCLE_NS - round_trip < high + 10]


def good_points(dut):
    return [n for n in range(16) if int(dut.window.value) >> n & 1]


@cocotb.test()
@cocotb.parametrize(
    (("rate", "delay", "skew"), [(0, 0, 0), (1, 17, 20), (0, 22, 0), (2, 34, 0), (0, 34, 0)])
)
async def all_256_channels_arrive_through_any_isolator(dut, rate, delay, skew):
    rack = await Rack.stopped(dut, rate=rate, delay=delay, skew=skew)
    assert (dut.connected.value, dut.sample_rate.value) == (256, 16000 >> rate)
    shared = set(promised_points(rate, 2 * delay)) & set(promised_points(rate, 2 * delay + skew))
    assert good_points(dut) == sorted(shared)
    assert dut.point.value == statistics.median_low(shared)
    assert dut.misread.value == 0
    await rack.set(run=1)
    await dut.sample.rising_edge
    stamp = int(dut.samples.value) + 1
    await rack.take(3)
    assert rack.check() == [0, 0, 0]
    assert rack.frames[0].stamp == stamp


@cocotb.test()
async def a_wrong_bit_is_read_back_only_from_the_first_chip_of_a_lane(dut):
    rack = await Rack.stopped(dut)
    await rack.set(lead_off=LeadOff.IMPEDANCE)
    await dut.din.rising_edge  # the fourth bit of SDATAC
    await ClockCycles(
        dut.sclk, 7 * 8, rising=False
    )  # to just before the gain's last bit, in CH1SET
    await dut.sclk.rising_edge
    await rack.set(flip_din=1 << 8 | 1 << 13)
    await dut.sclk.rising_edge
    await rack.set(flip_din=0)
    await rack.until(lambda: dut.adc_ready.value == 1)
    assert dut.misread.value == 1 << 8
    # 24 nA at 31.25 Hz into every electrode, with the DC comparators off.
    assert dut.lead_off_registers.value == 0b0000_01_10 << 16 | 0xFF << 8 | 0x00
    assert dut.errors.value == 0


@cocotb.test()
async def new_settings_reach_the_chips(dut):
    rack = await Rack.stopped(dut, lifted=1 << 255 | 0x102)
    assert dut.leads_off_0.value == 0
    for changes, microvolts in (
        ({"source": AdcInput.TEST_SIGNAL, "gain": 6}, 1875),
        ({"gain": 2}, 1875),
        ({"source": AdcInput.SHORTED, "lead_off": 1}, 0),
    ):
        await rack.set(run=0, **changes)
        assert dut.adc_ready.value == 0
        await rack.until(lambda: dut.adc_ready.value == 1)
        await rack.set(run=1)
        await rack.take(1)
        frame = rack.frames[-1]
        assert frame.all_same
        assert not frame.fault
        measured = frame.first * int(dut.range_microvolts.value) / 2**23
        assert measured == pytest.approx(microvolts, abs=1)
    assert (dut.leads_off_0.value, dut.leads_off_7.value) == (0x102, 1 << 31)
    assert dut.errors.value == 0


@cocotb.test()
async def a_slip_spoils_its_own_frame_and_is_remembered(dut):
    rack = await Rack.stopped(dut, channels=75)
    await rack.set(run=1, slip=1 << 10)  # not in use
    await rack.take(2)
    await dut.cs_n.rising_edge
    await rack.set(slip=1 << 9)
    await dut.cs_n.rising_edge
    await rack.set(slip=0, stray_drdy=1)
    await rack.set(stray_drdy=0)
    await rack.take(3)
    assert rack.check() == [0, 0, 0, 1, 0, 0]
    assert (dut.slipped.value, dut.missing.value) == (1 << 9, 0)
    await rack.set(run=0)
    await rack.set(run=1)
    assert dut.slipped.value == 0


@cocotb.test()
@cocotb.parametrize((("chip", "missing"), [(6, 0xC0), (0, 0x0F)]))
async def a_chip_that_loses_power_is_named_and_restarted_in_step(dut, chip, missing):
    rack = await Rack.stopped(dut)
    await rack.set(run=1)
    await rack.take(2)
    await dut.sample.rising_edge
    phase = int(dut.ticks.value) % 128
    await dut.cs_n.rising_edge
    await rack.set(unplugged=1 << chip)
    await rack.take(3)
    assert (dut.missing.value, dut.connected.value) == (missing, 8 * chip)
    await dut.cs_n.rising_edge
    await rack.set(unplugged=0)
    await rack.recovered()
    await dut.sample.rising_edge
    assert int(dut.ticks.value) % 128 == phase
    rack.check()
    assert set(np.diff([frame.stamp for frame in rack.frames])) == {1}
    assert dut.missing.value == 0


@cocotb.test()
async def time_is_kept_without_drdy(dut):
    rack = await Rack.stopped(dut)
    await rack.set(run=1)
    await rack.take(1)
    await dut.cs_n.rising_edge
    await rack.set(cut_drdy=1)
    await rack.take(4)
    assert dut.missing.value == 1
    await dut.cs_n.rising_edge
    await rack.set(cut_drdy=0)
    await rack.take(2)
    assert rack.check() == [0, 0, 1, 1, 1, 1, 0]


@cocotb.test()
async def a_slow_core_loses_readings_but_no_time(dut):
    rack = await Rack.stopped(dut)
    await rack.set(run=1, ready=0)
    await rack.wait(DESCRIPTORS + 5)
    await rack.set(ready=1)
    await rack.take(DESCRIPTORS + 8)
    faults = rack.check()
    assert faults[:5] == [0, 0, 0, 0, 1]
    assert not faults[-1]
    assert sum(faults) == dut.overruns.value
    assert set(np.diff([frame.stamp for frame in rack.frames[:DESCRIPTORS]])) == {1}
    assert rack.frames[DESCRIPTORS + 1] == Frame(first=0, stamp=0, fault=1, in_order=0, all_same=1)


@cocotb.test()
@cocotb.parametrize(begun=[0, 1])
async def stopping_completes_only_a_frame_that_was_begun(dut, begun):
    rack = await Rack.stopped(dut)
    before = int(dut.taken.value)
    await rack.set(run=1, ready=0)
    await rack.wait(4)
    await rack.set(ready=begun)
    await rack.set(run=0, ready=0)
    await rack.set(run=1, ready=1)
    await rack.wait(0.5)
    assert int(dut.taken.value) - before == 256 * begun


@cocotb.test()
async def a_forced_point_is_used_even_outside_the_window(dut):
    late = promised_points(0, 68)[-1] + 1
    rack = await Rack.stopped(dut, delay=34, forced_point=late)
    assert (dut.point.value, good_points(dut)) == (late, promised_points(0, 68))
    await rack.set(run=1)
    await rack.take(2)
    assert all(frame.fault for frame in rack.frames)


@cocotb.test()
async def a_lane_that_shares_no_point_is_left_out(dut):
    await Rack.stopped(dut, skew=40, gain=4)
    assert (dut.window.value, dut.connected.value) == (0, 224)


@cocotb.test()
async def chips_that_answer_before_their_supply_is_up_are_reset_again(dut):
    rack = await Rack.stopped(dut, unplugged=2**32 - 1, gain=1)
    await rack.set(unplugged=0, gain=2)
    await rack.until(lambda: dut.connected.value == 256)
    await rack.set(run=1)
    await rack.take(1)
    await rack.recovered()
    rack.check()


@cocotb.test()
async def chips_are_found_when_they_are_plugged_in(dut):
    rack = await Rack.stopped(dut, unplugged=2**32 - 1, gain=0)
    assert (dut.connected.value, dut.window.value) == (0, 0)
    await dut.cs_n.rising_edge
    await rack.set(unplugged=1 << 5, channels=40, delay=34)  # not at the point in use
    await rack.until(lambda: dut.adc_ready.value == 0)
    await rack.until(lambda: dut.adc_ready.value == 1)
    assert dut.connected.value == 40

    await dut.din.rising_edge  # the next probe, which must not spoil a run that starts in it
    await rack.set(run=1)
    assert dut.adc_ready.value == 1
    await rack.take(2)
    assert rack.check() == [0, 0]
