"""`quietbore.Cleaner`, against the simulator's true EEG."""

import numpy as np
import pytest
from scipy import signal

from quietbore import Cleaner, QuietboreError
from support.amplifier import NO_PULSE, error, scan, within

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def cleaned(names, rate, samples, markers, size, lost=range(0), setup=NO_PULSE):
    cleaner, chunks = Cleaner(names, rate, setup=setup), []
    for at in range(0, len(samples), size):
        if at not in lost:
            missed = len(lost) * (at == lost.stop)
            block = samples[at : at + size]
            chunks.append(cleaner.process(block, within(markers, at, size), lost=missed))
    chunks.append(cleaner.finish())
    starts = np.cumsum([0, *(len(chunk.samples) for chunk in chunks)])
    texts = [(at + row, t) for at, c in zip(starts, chunks, strict=False) for row, t in c.markers]
    return np.vstack([c.samples for c in chunks]), np.hstack([c.bad for c in chunks]), texts


def volumes(truth, jitter=0.0):
    errors = np.random.default_rng(0).uniform(-jitter, jitter, len(truth.triggers)) * truth.rate
    return [(at, "R128") for at in (truth.triggers + errors).tolist()]


@pytest.mark.parametrize(
    ("rate", "ppm", "jitter"),
    [(1000, 0, 0), (2048, 0, 0), (5000, 0, 0.002), (5000, 30, 0), (5000, 30, 0.002)],
)
def test_the_gradient_artifact_goes_whatever_the_clocks_and_markers(rate, ppm, jitter):
    truth = scan(20, rate, clock_ppm=ppm)
    markers = [*volumes(truth, jitter), (5 * rate, "S  7"), (7 * rate, "eyes open")]
    samples, bad, texts = cleaned(truth.names, rate, truth.samples, markers, rate // 25)
    assert len(samples) == 20 * 500
    assert error(samples, truth) < 4 < truth.gradient.std() / 50
    assert bad[600:1200].all() and not bad[-2000:-600].any()
    assert {(2500, "Stimulus/S  7"), (3500, "Comment/eyes open")} <= set(texts)


def test_25_khz():
    truth = scan(14, 12_500, 2)
    doubled = signal.resample_poly(truth.samples, 2, 1, axis=0)
    markers = [(2 * at, text) for at, text in volumes(truth)]
    assert error(cleaned(truth.names, 25_000, doubled, markers, 500)[0], truth) < 4


def test_256_channels():
    truth = scan(14, 1000, 256)
    assert error(cleaned(truth.names, 1000, truth.samples, volumes(truth), 100)[0], truth) < 4


def test_the_output_does_not_depend_on_the_blocks():
    truth = scan()
    small, large = (
        cleaned(truth.names, 1000, truth.samples, volumes(truth), n) for n in (33, 5000)
    )
    np.testing.assert_allclose(small[0], large[0], atol=1e-6)


@pytest.mark.parametrize("count", [60, 3000])
def test_lost_samples_keep_their_time_and_are_bad(count):
    truth, lost = scan(28), range(10_000, 10_000 + count)
    samples, bad, _ = cleaned(truth.names, 1000, truth.samples, volumes(truth), 20, lost)
    assert len(samples) == 28 * 500 and bad[lost.start // 2 : lost.stop // 2].all()
    assert error(samples, truth) < 4 and not bad[-2000:-600].any()


def test_a_trigger_line_gives_the_markers_and_keeps_its_codes():
    truth = scan()
    line = np.full((len(truth.clean), 1), 8.0)
    line[truth.triggers[:, None] + np.arange(4)] = 72
    samples, _, texts = cleaned([*truth.names, "TRG"], 1000, np.c_[truth.samples, line], [], 50)
    assert error(samples[:, :-1], truth) < 4 and set(samples[:, -1]) == {8, 72}
    assert [at for at, text in texts if text == "TRG/72"] == (truth.triggers // 2).tolist()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones((2, 50)),), "transpose them"),
        (([["a", "b"]],), "not an array of numbers"),
        ((np.full((1000, 2), 3e-5),), "multiply them by 1e6"),
        ((np.ones((5, 2)), ["R128"]), "pair of a row and a text"),
        ((np.ones((5, 2)), [(9000, "R128")]), "row 9000 of a block of 5"),
    ],
)
def test_a_block_that_is_refused_is_not_taken(arguments, cause):
    cleaner = Cleaner(["Cz", "Pz"], 1000, setup=NO_PULSE)
    with pytest.raises(QuietboreError, match=cause):
        cleaner.process(*arguments)
    assert len(cleaner.process(np.full((100, 2), 5)).samples) + len(cleaner.finish().samples) == 50
    with pytest.raises(QuietboreError, match="has finished"):
        cleaner.process(np.ones((5, 2)))
