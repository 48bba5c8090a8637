import numpy as np
import pytest

from quietbore.core.block import Block
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.quality.bad_segments import BadSegmentDetector
from support.blocks import run_stage
from support.vibration import pump

LAYOUT = Layout(500, ("a", "b", "c"), (0, 1, 2))
TIME = np.arange(5000)[:, None] / 500


def eeg():
    noise = np.random.default_rng(0).normal(size=(5000, 3))
    return 200_000 + 40 * np.sin(2 * np.pi * 10 * TIME) + noise


def gradient_bursts(start, stop, microvolts=300):
    """Bursts at 16 slices a second."""
    active = (start <= TIME) & (stop > TIME) & ((TIME - start) * 16 % 1 < 0.3)
    return microvolts * active * np.cos(2 * np.pi * 130 * TIME)


def detected(block, seed=None):
    detector = BadSegmentDetector(LAYOUT)
    return run_stage(detector, block, seed), detector.diagnostics()


def test_spikes_hum_and_a_twitch_are_not_artifact():
    spike = 500 * np.exp(-0.5 * ((TIME - 4) / 0.012) ** 2)
    samples = eeg() + spike + 10 * np.sin(2 * np.pi * 50 * TIME) + gradient_bursts(7, 7.2, 50)
    output, found = detected(Block.of(0, samples))
    np.testing.assert_array_equal(output.samples, samples)
    assert not found.bad
    assert found.notes == ["No gradient artifact was found."]


@pytest.mark.parametrize(("silence", "marks"), [(0.3, 1), (1, 2)])
def test_a_moment_between_two_marks_is_marked_too(silence, marks):
    bursts = gradient_bursts(2, 4) + gradient_bursts(4 + silence, 7)
    output, found = detected(Block.of(0, eeg() + bursts))
    assert not output.flags[2000:2500].all()
    assert len(found.bad) == marks


@pytest.mark.parametrize(("start", "stop", "size"), [(3, 6, 300), (3, 6, 50), (0, 10, 300)])
def test_artifact_is_marked_from_end_to_end(start, stop, size):
    output, found = detected(Block.of(0, eeg() + gradient_bursts(start, stop, size)))
    (span,) = found.bad
    assert span.reason == "gradient"
    assert start - 0.03 <= span.onset <= start
    assert stop <= span.onset + span.duration <= stop + 0.25
    assert np.all(output.flags[start * 500 + 10 : stop * 500] == SampleFlag.GRADIENT_LEFT)
    (warning,) = found.warnings
    assert "does not repeat three times" in warning and "trigger" not in warning


@pytest.mark.parametrize(
    ("flag", "reason"),
    [
        (SampleFlag.GRADIENT_LEFT, "gradient"),
        (SampleFlag.CLIPPED, "clipping"),
        (SampleFlag.MISSING, "missing"),
    ],
)
def test_flags_become_spans(flag, reason):
    block = Block.of(0, eeg())
    block.flags[1000:1050] = flag
    (span,) = detected(block, seed=0)[1].bad
    assert span.reason == reason
    assert (span.onset, span.onset + span.duration) == pytest.approx((2, 2.1), abs=0.021)


def test_it_is_causal_and_block_cuts_do_not_matter():
    block = Block.of(0, eeg() + gradient_bursts(3, 5, 50) + gradient_bursts(8, 8.1))
    (whole, found), (cut, found_cut) = detected(block), detected(block, seed=3)
    np.testing.assert_array_equal(cut.flags, whole.flags)
    assert found_cut == found
    np.testing.assert_array_equal(detected(block.split(1503)[0])[0].flags, whole.flags[:1503])


@pytest.mark.parametrize(("microvolts", "marked"), [(80, False), (1000, True)])
def test_muscle_on_a_lone_ecg_lead_is_not_artifact(microvolts, marked):
    detector = BadSegmentDetector(Layout(500, ("ECG",), (), 0))
    run_stage(detector, Block.of(0, eeg()[:, :1] + gradient_bursts(3, 6, microvolts)))
    assert bool(detector.diagnostics().bad) == marked


@pytest.mark.parametrize("seed", [None, 0])
def test_a_pump_that_starts_is_not_artifact_but_a_scan_over_it_is(seed):
    samples = eeg() + pump(5000, 500, 3, microvolts=65) * (TIME > 2.3) + gradient_bursts(7, 9)
    output, found = detected(Block.of(0, samples), seed)
    (span,) = found.bad
    assert span.onset == pytest.approx(7, abs=0.03)
    assert not output.flags[4 * 500 : 7 * 500].any()
