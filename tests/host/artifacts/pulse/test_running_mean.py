import numpy as np

from quietbore.artifacts.pulse.cycles import Cycle, mean_cycle
from quietbore.artifacts.pulse.running_mean import RunningMean


def test_it_is_the_plain_mean_as_cycles_come_go_grow_and_lose_channels():
    rng, running = np.random.default_rng(0), RunningMean(3)
    signals = rng.normal(size=(12, 40, 3)).astype(np.float32)
    for _ in range(50):
        cycles = []
        for beat in rng.choice(12, rng.integers(1, 12), replace=False):
            valid = rng.random(3) < 0.9
            cycles.append(Cycle(beat, signals[beat, : rng.choice([20, 25 + beat])] * valid, valid))
        np.testing.assert_allclose(running.of(cycles), mean_cycle(cycles), atol=1e-6)
