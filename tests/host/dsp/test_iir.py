import numpy as np
from scipy import signal

from quietbore.dsp.iir import IirFilter


def test_blocks_give_what_scipy_gives_at_once():
    samples = np.random.default_rng(0).normal(size=(500, 3))
    sections = signal.butter(3, [2, 20], "band", fs=100, output="sos")
    blocks = map(IirFilter(sections, 3), np.split(samples, [0, 1, 8, 300]))
    np.testing.assert_allclose(
        np.vstack([*blocks]), signal.sosfilt(sections, samples, 0), atol=1e-12
    )
