"""Cleaning through gaps and exceptions, with a stage that only takes every second sample."""

import numpy as np

from quietbore.config.changes import Change
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import BadSpan
from quietbore.core.events import Event, Kind
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.live.resilient import ResilientChain

LAYOUT = Layout(1000, ("Cz",), (0,))


class Halve(Stage):
    def process(self, block, *, final=False):
        if (block.samples < 0).any():
            raise ValueError("negative")
        return Block.of((block.start + 1) // 2, block.samples[block.start % 2 :: 2])


def run(starts, *, failing=(), events=()):
    """Blocks of 100 samples that hold their own index."""
    setups, warnings, output = [], [], []

    def stages(layout, setup):
        setups.append(setup)
        return Halve()

    chain = ResilientChain(LAYOUT, Setup(), stages, warnings.append)
    for start in starts:
        samples = np.arange(start, start + 100.0)[:, None] * (-1 if start in failing else 1)
        due = [event for event in events if start <= event.index < start + 100]
        output += chain.process(Block.of(start, samples, due), final=start == starts[-1])
    (joined,) = Block.runs(output)
    return joined, chain.diagnostics().bad, warnings, setups


def assert_filled(block, length, *gaps):
    expected, missing = np.arange(0.0, 2 * length, 2), np.zeros(length, bool)
    for first, stop in gaps:
        expected[first:stop], missing[first:stop] = expected[first - 1], True
    np.testing.assert_array_equal(block.samples[:, 0], expected)
    np.testing.assert_array_equal(block.flags, missing * SampleFlag.MISSING)


def test_a_gap_is_filled_up_to_the_next_whole_output_sample():
    block, bad, warnings, _ = run([0, 100, 2999, 3099])
    assert_filled(block.split(1500)[0], 1500, (100, 1500))
    assert (block.stop, block.samples[1500, 0], block.flags[1500]) == (1600, 3000, 0)
    assert (bad, warnings) == ([BadSpan("missing", 0.2, 2.8)], [])


def test_an_exception_costs_a_second_and_is_reported_once(caplog):
    block, bad, warnings, _ = run(range(0, 4000, 100), failing=(500, 3500))
    assert_filled(block, 2000, (250, 800), (1750, 2000))
    assert [span.onset for span in bad] == [0.5, 3.5]
    assert ["ValueError: negative" in text for text in warnings] == [True]
    assert caplog.text.count("Traceback") == 1


def test_markers_and_changes_outlive_the_stages():
    events = [Event(Kind.TRIGGER, 520, 520), Change("output.low_pass_hz", 40).at(900)]
    block, _, _, setups = run(range(0, 2000, 100), failing=(500,), events=events)
    assert [(e.kind, e.index) for e in block.events] == [(Kind.TRIGGER, 260), (Kind.SETTING, 450)]
    assert [setup.output.low_pass_hz for setup in setups] == [Setup().output.low_pass_hz, 40]
