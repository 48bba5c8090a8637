import numpy as np
import pytest

from quietbore.artifacts.pulse.baseline import Baseline

RATE = 500
TIME = np.arange(60 * RATE)[:, None] / RATE


@pytest.mark.parametrize("hertz", [3, 5, 8])
def test_the_artifact_passes_whole_while_offset_and_drift_are_set_aside(hertz):
    artifact = 300 * np.sin(2 * np.pi * hertz * TIME)
    detrended = Baseline(RATE, 1).remove(artifact + 40_000 + 20 * TIME)
    assert (detrended - artifact)[30 * RATE :].std() < 0.003 * artifact.std()
