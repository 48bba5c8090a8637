import numpy as np

from quietbore.artifacts.pulse.average import TrackingAverage
from quietbore.artifacts.pulse.correction import UpdateContext
from quietbore.artifacts.pulse.cycles import Cycle
from quietbore.core.layout import find_layout


def test_the_nearest_cycle_may_hold_an_event_and_be_the_longest():
    wave = np.outer(np.sin(np.arange(700) * 2 * np.pi / 100), [50, -20]).astype(np.float32)
    cycles = [Cycle(500.0 * number, wave[:500], np.ones(2, bool)) for number in range(12)]
    cycles.append(Cycle(6000.0, 9 * wave, np.ones(2, bool)))
    average = TrackingAverage(find_layout(500, ["C3", "C4"]), 30, lambda: {6000.0})
    average.update(UpdateContext(6700, 6700.0, cycles, False))
    np.testing.assert_allclose(average.estimate(6750, wave[:400]), wave[50:450], atol=0.1)
