"""Trigger lines through a change of rate, and the events on them."""

from itertools import groupby

import numpy as np
import pytest

from quietbore.core.block import Block
from quietbore.dsp.codes import CodeDecimator
from quietbore.dsp.decimate import Decimator
from quietbore.io.codes import CodeFinder
from support.blocks import run_stage


def levels(values):
    return [level for level, _ in groupby(values.tolist())]


def onsets(values):
    return 1 + np.flatnonzero(np.diff(values))


@pytest.mark.parametrize("rate", [1000, 2400.614, 4096, 5000])
@pytest.mark.parametrize("idle", [0, 255, 96, -6815744])
def test_every_level_comes_out_in_order_and_on_time(rate, idle):
    rng, line = np.random.default_rng(0), np.full(20_003, float(idle))
    for start in range(1, 20_000, 400):  # bursts of up to three codes, with or without gaps
        for code in rng.choice([idle, 0, 1, 5, 128, 254, 256], 3):
            width = rng.choice([1, 2, 5, 40])
            line[start : start + width], start = code, start + width
    line[-2] = 9
    whole = Block.of(0, np.column_stack([line, np.full(len(line), 3.0)]))
    output = run_stage(CodeDecimator(rate, 500), whole, seed=1).samples
    assert len(output) == len(run_stage(Decimator(rate, 500), whole))
    assert levels(output[:, 0]) == levels(line)
    assert np.abs(onsets(output[:, 0]) - onsets(line) * 500 / rate).max() < 4.5
    assert set(output[:, 1]) == {3}
    np.testing.assert_array_equal(output, run_stage(CodeDecimator(rate, 500), whole).samples)


def test_a_lone_pulse_starts_at_the_nearest_sample():
    whole, stage = Block.of(0, np.zeros((4096, 1))), CodeDecimator(4096, 500)
    whole.samples[[411, 2049], 0] = 7, 128
    codes = run_stage(stage, whole, seed=0).samples[:, 0]
    assert {n: codes[n] for n in np.flatnonzero(codes)} == {50: 7, 250: 128}
    assert not stage.diagnostics().warnings


@pytest.mark.parametrize("height", [5, -5])
def test_an_analog_line_keeps_its_pulses_on_time_with_a_warning(height):
    line, stage = np.random.default_rng(0).normal(0, 0.01, (5000, 1)), CodeDecimator(5000, 500)
    line[502::500] += height
    output = run_stage(stage, Block.of(0, line), seed=0).samples[:, 0]
    assert np.flatnonzero(np.abs(output) > 4).tolist() == list(range(50, 500, 50))
    assert "changes too fast for 500 Hz" in stage.diagnostics().warnings[0]


@pytest.mark.parametrize(
    ("name", "runs", "codes"),
    [
        ("STI", [(0, 99), (7, 2), (3, 2), (0, 50), (7, 1), (0, 9)], [7, 3, 7]),
        ("STI", [(255, 99), (5, 2), (255, 50), (0, 2), (255, 9)], [5, 0]),
        ("STI", [(5, 2), (255, 99), (5, 2), (255, 9)], [5, 5]),
        ("STI", [(0, 99), (4, 30), (2, 30), (4, 30), (1, 30)], [4, 2, 4, 1]),
        ("STI", [(0, 60), (255, 500), (5, 2), (255, 50)], [255, 5]),
        ("Status", [(65536, 60), (0, 99), (65536 + 9, 2), (65536, 9), (0, 9)], [9]),
    ],
)
def test_events_are_changes_to_a_level_that_is_not_idle(name, runs, codes):
    line = np.repeat(*zip(*runs, strict=True)).astype(float)
    finder = CodeFinder(name, line[:50])
    assert [code for part in np.array_split(line, 7) for _, code in finder.find(part)] == codes
