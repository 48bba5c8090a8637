import math

import numpy as np
import pytest

from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.flags import FLAG_DTYPE, SampleFlag
from quietbore.dsp.decimate import Decimator
from support.blocks import run_stage

RATES = [(5000, 500), (4096, 500), (1024, 500), (8000, 500), (1000, 250), (2400.614, 500)]


def tones(hertz, rate, count):
    return np.cos(2 * np.pi * np.outer(np.arange(count) / rate, hertz) + 0.7)


def decimated(samples, rate, output_rate):
    return run_stage(Decimator(rate, output_rate), Block.of(0, samples)).samples


@pytest.mark.parametrize(("rate", "output_rate"), RATES)
def test_the_flat_band_comes_through_on_time(rate, output_rate):
    hertz = np.linspace(0, output_rate / 5, 21)
    output = decimated(tones(hertz, rate, int(rate)), rate, output_rate)
    assert len(output) == math.ceil(int(rate) * output_rate / rate)
    assert np.abs(output - tones(hertz, output_rate, len(output)))[6:-6].max() < 0.0116  # 0.1 dB


@pytest.mark.parametrize(("rate", "output_rate"), RATES[:-1])
def test_nothing_aliases(rate, output_rate):
    hertz = np.linspace(output_rate / 2, rate / 2, 600)
    peaks = np.abs(decimated(tones(hertz, rate, rate // 4), rate, output_rate)[6:-6]).max(axis=0)
    lands_at = np.abs((hertz + output_rate / 2) % output_rate - output_rate / 2)
    assert peaks.max() < 10 ** (-60 / 20)
    assert peaks[lands_at <= output_rate / 5].max() < 10 ** (-90 / 20)


@pytest.mark.parametrize(("rate", "output_rate"), RATES)
@pytest.mark.parametrize("count", [1, 7, 999])
def test_an_offset_is_exact_to_both_ends(rate, output_rate, count):
    output = decimated(np.full((count, 2), 200_000.0), rate, output_rate)
    assert len(output) == math.ceil(count * output_rate / rate)
    np.testing.assert_allclose(output, 200_000, rtol=0, atol=1e-8)


@pytest.mark.parametrize(("rate", "output_rate"), RATES)
def test_block_cuts_do_not_matter(rate, output_rate):
    rng = np.random.default_rng(0)
    flags = (rng.random(3000) < 0.003).astype(FLAG_DTYPE)
    whole = Block(0, rng.normal(size=(3000, 3)), flags)
    one, cut = (run_stage(Decimator(rate, output_rate), whole, seed, 90) for seed in (None, 1))
    np.testing.assert_allclose(cut.samples, one.samples, atol=1e-12)
    np.testing.assert_array_equal(cut.flags, one.flags)


def test_it_waits_no_more_than_11_ms():
    output = Decimator(5000, 500).process(Block.of(0, np.zeros((1000 + 55 + 1, 1))))
    assert output.stop == 101


def test_flags_cover_all_that_a_sample_touches_and_events_keep_their_time():
    whole = Block.of(0, np.zeros((2000, 1)), [Event(Kind.BEAT, 1005, 1500, 9)])
    whole.samples[1003], whole.flags[1003] = 1, SampleFlag.CLIPPED
    output = run_stage(Decimator(5000, 500), whole)
    np.testing.assert_array_equal(output.flags == SampleFlag.CLIPPED, output.samples[:, 0] != 0)
    assert output.events == (Event(Kind.BEAT, 100.5, 150, 9),)


def test_equal_rates_pass_untouched():
    samples = np.random.default_rng(0).normal(size=(100, 2))
    np.testing.assert_array_equal(decimated(samples, 500, 500), samples)
