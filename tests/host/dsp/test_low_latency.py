import math

import numpy as np
import pytest

from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.flags import FLAG_DTYPE
from quietbore.dsp.low_latency import StatedThinning, live_look_ahead, low_latency_decimator
from support.blocks import run_stage

RATES = [5000, 8000, 4096, 1000]


def response(hertz, rate):
    """The complex gain, against a tone that is exactly on time."""
    phases = 2 * np.pi * np.outer(np.arange(rate // 4) / rate, hertz)
    real, imaginary = (
        run_stage(low_latency_decimator(rate, 500), Block.of(0, wave(phases))).samples
        for wave in (np.cos, np.sin)
    )
    times = np.arange(len(real))[:, None] / 500
    return ((real + 1j * imaginary) * np.exp(-2j * np.pi * times * hertz))[10:-10]


@pytest.mark.parametrize("rate", RATES)
def test_the_phase_error_is_the_one_that_is_stated(rate):
    stated = StatedThinning(rate, 500).diagnostics().decisions["low_latency"]["phase_error_degrees"]
    gains = response(np.array([10, 40, 100]), rate)
    assert np.abs(np.abs(gains) - 1).max() < 0.012
    assert np.abs(np.angle(gains, deg=True) - list(stated.values())).max() < 0.02
    assert abs(stated["10 Hz"]) < 0.02 and abs(stated["40 Hz"]) < 0.2


@pytest.mark.parametrize("rate", RATES[:-1])
def test_what_would_alias_is_attenuated(rate):
    assert np.abs(response(np.linspace(500, rate / 2, 300), rate)).max() < 10 ** (-60 / 20)
    assert np.abs(response(np.linspace(400, 500, 20), rate)).max() < 10 ** (-18 / 20)


@pytest.mark.parametrize("rate", [5000, 8000])
def test_it_waits_for_2_6_ms(rate):
    ahead = live_look_ahead(rate, 500, low_latency=True)
    assert ahead / rate < 0.00265
    stage = low_latency_decimator(rate, 500)
    assert stage.process(Block.of(0, np.zeros((rate + ahead, 1)))).stop == 500
    assert stage.process(Block.of(rate + ahead, np.zeros((1, 1)))).stop == 501


@pytest.mark.parametrize("rate", RATES)
def test_cuts_do_not_matter_and_no_flag_or_event_is_lost(rate):
    samples, flags = np.zeros((2999, 1)), np.zeros(2999, FLAG_DTYPE)
    samples[::401], flags[::401] = 1, 4
    whole = Block(0, samples, flags, (Event(Kind.BEAT, rate // 8, rate // 4),))
    one, cut = (run_stage(low_latency_decimator(rate, 500), whole, seed, 9) for seed in (None, 1))
    assert len(one) == math.ceil(2999 * 500 / rate)
    np.testing.assert_allclose(cut.samples, one.samples, atol=1e-12)
    np.testing.assert_array_equal(cut.flags, one.flags)
    assert one.flags[one.samples[:, 0] != 0].all() and not one.flags.all()
    assert (one.events[0].index, one.events[0].known) == pytest.approx((62.5, 125))
