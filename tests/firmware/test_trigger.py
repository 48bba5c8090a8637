"""The trigger interface: its PIO programs, assembled, and run cycle by cycle in an emulator."""

import importlib.util
import sys
from collections import deque
from pathlib import Path
from types import SimpleNamespace

import adafruit_pioasm
import numpy as np
import pioemu
import pytest

import quietbore_sim
from quietbore.protocol import Register
from support.mcu import FIRMWARE

TTL, OPTICAL, PLAIN, STRETCHED = 10, 11, 14, 15
CYCLE_NS = 40
PLAIN_DELAY, ONE_SHOT_DELAY = 1, 9  # cycles from the first look at an edge
MODES = [(invert, toggle) for invert in (0, 1) for toggle in (0, 1)]


class Pin(int):
    IN = PULL_UP = None

    def __new__(cls, number, *mode):
        return super().__new__(cls, number)


@pytest.fixture
def rp2(monkeypatch):
    """The simulated module, with `configure` from the firmware that runs on it."""

    def load(name, path):
        spec = importlib.util.spec_from_file_location(name, path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, name, module)
        spec.loader.exec_module(module)
        return module

    monkeypatch.setitem(sys.modules, "machine", SimpleNamespace(Pin=Pin))
    rp2 = load("rp2", Path(quietbore_sim.__file__).parent / "rack" / "mcu_modules" / "rp2.py")
    for name in "trigger_programs", "trigger":
        trigger = load(f"quietbore_firmware.{name}", FIRMWARE / "quietbore_firmware" / f"{name}.py")
    rp2.configure = trigger.TriggerInterface(TTL, OPTICAL, PLAIN, STRETCHED).configure
    return rp2


def pulses(rp2, output, edges, until, idle=0, source=TTL):
    """The start and width of each pulse at `output`, as `source` changes at `edges`. All in ns."""
    [machine] = [each for each in rp2.machines.values() if each.settings["sideset_base"] == output]
    settings = machine.settings
    assert machine.running and machine.program.sideset_init == rp2.PIO.OUT_LOW
    assert settings["freq"] * CYCLE_NS == 10**9 and settings["in_base"] == settings["jmp_pin"]
    program = adafruit_pioasm.Program("\n".join(machine.program.lines))

    def level(clock: int) -> int:
        changes = sum(edge <= clock * CYCLE_NS for edge in edges)
        return idle ^ changes % 2 if settings["in_base"] == source else 0

    # The emulator has no input base, so the input is its pin 0, and the output its pin 1.
    steps = pioemu.emulate(
        list(program.assembled),
        stop_when=lambda _, state: state.clock * CYCLE_NS > until,
        initial_state=pioemu.State(pin_directions=0b10, transmit_fifo=deque(machine.fifo)),
        input_source=level,
        side_set_base=1,
        side_set_count=1,
        wrap_target=program.pio_kwargs["wrap_target"],
    )
    changes = []
    for before, after in steps:
        if (before.pin_values ^ after.pin_values) & 0b10:
            changes.append(before.clock * CYCLE_NS)
    assert after.clock * CYCLE_NS > until
    return [(rise, fall - rise) for rise, fall in zip(changes[::2], changes[1::2], strict=True)]


def test_both_picos_clocks_divide_evenly(rp2):
    rp2.configure(0, 0, 0, 10)
    for machine in rp2.machines.values():
        assert 125_000_000 % machine.settings["freq"] == 150_000_000 % machine.settings["freq"] == 0


@pytest.mark.parametrize("invert", [0, 1])
@pytest.mark.parametrize("source", [TTL, OPTICAL])
def test_a_microsecond_pulse_is_caught_with_a_fixed_delay(rp2, source, invert):
    rp2.configure(int(source == OPTICAL), invert, 0, 10)
    starts = 1000 + 12_007 * np.arange(12)  # at phases all through a cycle
    edges = np.column_stack([starts, starts + 1000]).ravel().tolist()
    for output, delay, width in (PLAIN, PLAIN_DELAY, 1000), (STRETCHED, ONE_SHOT_DELAY, 10_000):
        rises, widths = np.transpose(pulses(rp2, output, edges, 146_000, invert, source))
        assert set((rises - starts) // CYCLE_NS) == {delay}
        assert set(widths) == {width}
        assert not pulses(rp2, output, edges, 5000, invert, TTL + OPTICAL - source)


@pytest.mark.parametrize("invert", [0, 1])
@pytest.mark.parametrize("idle", [0, 1])
def test_toggle_counts_both_edges_alike(rp2, idle, invert):
    rp2.configure(0, invert, 1, 10)
    edges = 1000 + 12_013 * np.arange(6)
    for output, width in (PLAIN, 5000), (STRETCHED, 10_000):
        rises, widths = np.transpose(pulses(rp2, output, edges.tolist(), 75_000, idle))
        assert set((rises - edges) // CYCLE_NS) == {ONE_SHOT_DELAY}
        assert set(widths) == {width}


@pytest.mark.parametrize("invert", [0, 1])
def test_the_stretched_width_is_the_settings_whatever_comes_in(rp2, invert):
    rp2.configure(0, invert, 0, 37)
    long_pulse, two_pulses = [1000, 50_000], [60_000, 61_000, 70_000, 71_000]
    found = pulses(rp2, STRETCHED, long_pulse + two_pulses, 120_000, invert)
    assert found == [(1360, 37_000), (60_360, 37_000)]


def test_the_longest_stretch_fits_a_word(rp2):
    rp2.configure(0, 0, 0, Register.MCU_STRETCH.high)
    assert (rp2.machines[1].fifo[0] + 1) * CYCLE_NS == 100_000_000


@pytest.mark.parametrize(("invert", "toggle"), MODES)
def test_a_glitch_is_not_stretched(rp2, invert, toggle):
    rp2.configure(0, invert, toggle, 10)
    for idle in 0, 1:
        assert not pulses(rp2, STRETCHED, [1000, 1280], 15_000, idle)


def test_no_change_of_settings_makes_a_trigger(rp2):
    for optical, source in enumerate([TTL, OPTICAL]):
        for invert, toggle in MODES:
            rp2.configure(optical, invert, toggle, 10)
            for output in PLAIN, STRETCHED:
                for idle in 0, 1:
                    assert not pulses(rp2, output, [], 2000, idle, source)


def test_a_pulse_under_way_at_a_change_is_skipped_and_the_next_is_caught(rp2):
    rp2.configure(0, 0, 0, 10)
    assert pulses(rp2, PLAIN, [2000, 4000, 5000], 20_000, idle=1) == [(4040, 1000)]
    assert pulses(rp2, STRETCHED, [2000, 4000, 5000], 20_000, idle=1) == [(4360, 10_000)]
