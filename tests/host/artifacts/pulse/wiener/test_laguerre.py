import numpy as np
import pytest
from scipy import signal

from quietbore.artifacts.pulse.wiener.laguerre import CORNER_HZ, LaguerreBank

both_modes = pytest.mark.parametrize("live", [False, True], ids=["offline", "live"])


def run(bank, samples, size):
    """The outputs, with the lag taken off."""
    padded = np.pad(samples, [(0, bank.lag), (0, 0)])
    parts = [bank.process(padded[first : first + size]) for first in range(0, len(padded), size)]
    return np.concatenate(parts)[bank.lag :]


def by_scipy(samples, rate, count):
    pole = np.exp(-2 * np.pi * CORNER_HZ / rate)
    outputs = [signal.lfilter([1 - pole], [1, -pole], samples, axis=0)]
    while len(outputs) < count:
        outputs.append(signal.lfilter([-pole, 1], [1, -pole], outputs[-1], axis=0))
    return np.stack(outputs, axis=1)


@both_modes
@pytest.mark.parametrize(("rate", "size"), [(100, 1), (500, 37), (2000, 2000)])
def test_the_bank_is_a_low_pass_and_a_chain_of_all_passes(rate, size, live):
    samples = np.random.default_rng(0).standard_normal((4 * rate, 2))
    bank = LaguerreBank(rate, 2, 0, live=live)
    expected = by_scipy(samples, rate, bank.size)
    if not live:
        expected += by_scipy(samples[::-1], rate, bank.size)[::-1]
    np.testing.assert_allclose(run(bank, samples, size), expected, atol=1e-3)


@both_modes
@pytest.mark.parametrize("rate", [100, 2000])
def test_the_stated_responses_are_those_of_an_impulse(rate, live):
    bank = LaguerreBank(rate, 1, 0, live=live)
    impulse = signal.unit_impulse(4 * rate, 2 * rate)[:, None]
    measured = np.fft.rfft(np.roll(run(bank, impulse, rate)[..., 0], -2 * rate, axis=0), axis=0)
    stated = bank.responses(np.fft.rfftfreq(4 * rate, 1 / rate))
    np.testing.assert_allclose(measured.T, stated, atol=1e-3)


@both_modes
def test_an_empty_block_changes_nothing(live):
    samples = np.random.default_rng(0).standard_normal((300, 2))
    steady, paused = (LaguerreBank(100, 2, 0, live=live) for _ in range(2))
    for block in np.split(samples, 3):
        assert paused.process(block[:0]).shape == (0, paused.size, 2)
        np.testing.assert_array_equal(paused.process(block), steady.process(block))
