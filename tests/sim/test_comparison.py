"""The demo's figures, on outputs whose faults are known."""

import mne
import numpy as np
import pytest
from scipy import signal

from quietbore_sim.comparison import Comparison
from quietbore_sim.demo_picture import draw
from quietbore_sim.demo_scan import demo_scan


@pytest.fixture(scope="module")
def demo():
    return demo_scan(12)  # the shortest that the command takes


def compare(demo, microvolts, folder, marks=()):
    slow = signal.resample_poly(microvolts, 1, 8, window=("kaiser", 10)) + demo.scan.offset[::8]
    raw = mne.io.RawArray(slow.T * 1e-6, mne.create_info(demo.scan.names, 500, "eeg"))
    for start, stop in marks:
        raw.annotations.append(start, stop - start, "BAD_movement")
    raw.save(folder / "out_raw.fif", fmt="double")
    return Comparison(demo, folder / "out_raw.fif")


def test_a_halved_spike_is_told_from_whole_ones(demo, tmp_path):
    output, deep = demo.scan.clean.copy(), demo.spikes["deep spike"]
    for span in deep.spans:
        output[span] -= deep.wave / 2
    found = compare(demo, output, tmp_path)
    kept = [spikes.kept.mean() for spikes in found.spikes.values()]
    assert kept == pytest.approx([1, 1, 0.5], abs=0.02)
    assert found.movement_marked == 0


def test_the_error_leaves_out_what_is_marked(demo, tmp_path):
    hum = 5 * np.sqrt(2) * np.sin(2 * np.pi * 20 * np.arange(48_000) / 4000)
    output = demo.scan.clean + demo.scan.movement + hum[:, None]
    found = compare(demo, output, tmp_path, demo.scan.movement_spans + np.array([-0.1, 0.1]))
    assert (found.error, found.movement_marked) == (pytest.approx(5, rel=0.05), 1)
    assert [spikes.marked for spikes in found.spikes.values()] == [0, 0, 1]


def test_with_everything_marked_no_figure_is_given(demo, tmp_path):
    found = compare(demo, demo.scan.clean, tmp_path, [(0, 12)])
    assert [text.split(",")[0] for _, text in found.summary()] == ["unknown"]
    draw(found, tmp_path / "picture.png")
