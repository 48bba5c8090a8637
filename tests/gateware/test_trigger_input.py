"""The trigger input, on a 10 MHz clock so that a cycle is 100 ns."""

import pytest
from amaranth.sim import Simulator

from quietbore.protocol.registers import Edge
from quietbore_gateware.front_end.debounce import CodeInput
from quietbore_gateware.front_end.trigger_input import TriggerInput

CYCLE = 100
SAMPLE = 30_000
SYNCHRONISER = 200  # ns from the pin to the filter


def play(changes, samples, *, edge=Edge.RISING, shortest=500, idle=0):
    """Apply (ns, pin, value). Gives each sample's marks and the trigger count."""
    dut = TriggerInput(clock_hz=1e9 / CYCLE)
    script, marks, count = list(changes), [], []
    for end in range(SAMPLE, (samples + 1) * SAMPLE, SAMPLE):
        script += [(end, "sample", 1), (end + CYCLE, "sample", 0), (end + 2 * CYCLE, "read", 0)]

    async def bench(context):
        context.set(dut.settings.trigger_edge, edge)
        context.set(dut.settings.trigger_filter, shortest)
        context.set(dut.line, idle)
        now = 0
        for at, pin, value in sorted(script):
            if at > now:
                await context.tick().repeat((at - now) // CYCLE)
            now = at
            if pin == "read":
                marks.append(context.get(dut.marks))
            else:
                context.set(getattr(dut, pin), value)
        count.append(context.get(dut.readings.trigger_count))

    simulate(dut, bench)
    return marks, count[0]


def simulate(dut, bench):
    simulator = Simulator(dut)
    simulator.add_clock(CYCLE * 1e-9)
    simulator.add_testbench(bench)
    simulator.run()


def pulses(times, width=1000):
    return [change for at in times for change in ((at, "line", 1), (at + width, "line", 0))]


def stamped(marks):
    return [index for index, each in enumerate(marks) if each.trigger]


def edge_times(marks):
    phases = {index: marks[index].phase for index in stamped(marks)}
    return [index * SAMPLE + phase - SYNCHRONISER for index, phase in phases.items()]


@pytest.mark.parametrize(
    ("edge", "times"),
    [(Edge.RISING, [40_000]), (Edge.FALLING, [75_000]), (Edge.BOTH, [40_000, 75_000])],
)
def test_the_chosen_edges_are_timed(edge, times):
    marks, count = play(pulses([40_000], 35_000), 4, edge=edge)
    assert edge_times(marks) == pytest.approx(times, abs=CYCLE)
    assert count == len(times)


def test_a_line_that_idles_high_gives_no_trigger_at_power_on():
    marks, count = play([], 2, idle=1)
    assert (stamped(marks), count) == ([], 0)


@pytest.mark.parametrize("shortest", [200, 500, 12_000])
def test_the_filter_passes_its_own_length_and_nothing_shorter(shortest):
    changes = pulses([32_000], shortest - CYCLE) + pulses([70_000], shortest)
    marks, count = play(changes, 4, shortest=shortest)
    assert edge_times(marks) == pytest.approx([70_000], abs=CYCLE)
    assert count == 1


def test_a_dropout_within_a_pulse_is_no_second_trigger():
    assert play(pulses([40_000, 42_300], 2000), 3)[1] == 1


@pytest.mark.parametrize("phase", [-9000, -5200, -4800, -4400, -1000, -700, -400, 0, 3400, 9000])
def test_jitter_never_moves_a_trigger_to_another_sample(phase):
    jitters = [0, -600, 600, -100, 100]
    times = [2 * SAMPLE * (n + 1) + phase + jitter for n, jitter in enumerate(jitters)]
    marks, _ = play(pulses(times), 12)
    first = stamped(marks)[0]
    assert stamped(marks) == list(range(first, first + 10, 2))
    assert edge_times(marks) == pytest.approx(times, abs=CYCLE)


def test_the_delay_is_chosen_again_for_a_run_at_another_phase():
    times = [59_300, 119_600, 170_800, 231_400, 290_800]
    marks, _ = play(pulses(times), 11)
    assert stamped(marks) == [2, 4, 5, 7, 9]


def test_codes_are_reported_once_in_their_own_sample():
    skewed = [(35_000, "stimulus", 1), (35_300, "stimulus", 5), (100_000, "stimulus", 0)]
    again = [(125_000, "stimulus", 5), (152_000, "stimulus", 255), (153_000, "stimulus", 5)]
    bouncing = [(62_000 + 15_000 * n, "response", 2 * (n % 2 == 0)) for n in range(7)]
    marks, _ = play(skewed + again + bouncing, 7)
    assert [each.stimulus for each in marks] == [0, 5, 0, 0, 5, 0, 0]
    assert [each.response for each in marks] == [0, 0, 2, 0, 0, 0, 0]


def test_a_code_waits_for_the_one_before_and_counts_again_after_its_release():
    dut, taken = CodeInput(settle=3, release=30), []

    async def bench(context):
        for lines, cycles, takes in (1, 10, 0), (3, 10, 3), (0, 40, 1), (3, 10, 1):
            context.set(dut.lines, lines)
            await context.tick().repeat(cycles)
            for _ in range(takes):
                taken.append(context.get(dut.code))
                context.set(dut.take, 1)
                await context.tick()
                context.set(dut.take, 0)

    simulate(dut, bench)
    assert taken == [1, 3, 0, 0, 3]
