import numpy as np
import pytest

from quietbore import QuietboreError
from quietbore.core.block import Block
from quietbore.dsp.low_pass import low_pass_stages
from support.blocks import run_stage

TIME = np.arange(4000)[:, None] / 1000


def filtered(samples, live, seed=None):
    (stage,) = low_pass_stages(1000, 20, live=live)
    return run_stage(stage, Block.of(0, samples), seed).samples


@pytest.mark.parametrize("live", [False, True])
def test_it_is_3_db_down_at_its_corner_and_48_an_octave_on(live):
    tones = np.sin(2 * np.pi * TIME * [5, 20, 40])
    output = filtered(tones + 1000, live, seed=0)
    decibels = 20 * np.log10(output[1000:3000].std(axis=0) * np.sqrt(2))
    assert decibels == pytest.approx([0, -3, -48.2], abs=0.3)
    assert np.abs(output - 1000).max() < 1.2
    np.testing.assert_allclose(output, filtered(tones + 1000, live))


def test_offline_has_no_delay_and_live_does_not_look_ahead():
    pulse = (TIME == 2).astype(float)
    assert filtered(pulse, live=False).argmax() == 2000
    assert not filtered(pulse, live=True)[:2000].any()


def test_a_corner_beyond_the_output_rate_is_refused():
    with pytest.raises(QuietboreError, match="below half the output rate"):
        low_pass_stages(500, 250, live=False)
