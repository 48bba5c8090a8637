import mne
import numpy as np
import pytest

from quietbore.cli.beats import beats
from quietbore.util.errors import QuietboreError
from quietbore_sim.scan import simulate_scan
from support.heart import plain_ecg, unmatched

RATE = 1000


def save(folder, channels, kind="eeg", volumes=()):
    info = mne.create_info(list(channels), RATE, kind)
    raw = mne.io.RawArray(1e-6 * np.array(list(channels.values())), info, verbose="error")
    raw.set_annotations(mne.Annotations(volumes, 0, "Response/R128"))
    raw.save(folder / "in_raw.fif", verbose="error")
    return folder / "in_raw.fif"


def onsets(path, *options):
    output = path.with_name("beats.tsv")
    beats([str(path), "-o", str(output), *options], standalone_mode=False)
    assert output.read_text().startswith("onset\tduration\t")
    return np.loadtxt(output, skiprows=1, usecols=0)


def test_the_gradient_artifact_is_removed_first(tmp_path):
    ecg, truth = plain_ecg(RATE, 40)
    one_slice = np.random.default_rng(0).normal(0, 3000, 50)
    ecg[4 * RATE : 36 * RATE] += np.tile(one_slice - one_slice.mean(), 640)
    path = save(tmp_path, {"Cz": 0 * ecg, "EKG": ecg}, volumes=np.arange(4.0, 36))
    times = onsets(path)
    assert not unmatched(times, truth)
    assert len(unmatched(truth, times)) <= 1


def test_a_lone_channel_is_taken_and_a_silent_stretch_is_told(tmp_path, capsys):
    ecg, truth = plain_ecg(RATE)
    ecg[10_200:] = 0
    assert onsets(save(tmp_path, {"lead": ecg})) == pytest.approx(truth[truth < 10], abs=0.003)
    assert "to 20.0 s. Look at the signal there" in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["eeg", "misc"])
def test_a_pulse_wave_in_any_unit(tmp_path, kind):
    wave = np.cos(2 * np.pi * np.arange(20 * RATE) / RATE)
    path = save(tmp_path, {"Other": 0 * wave, "Pleth": 500 * wave}, kind)
    times = onsets(path, "--source", "pulse")
    assert times[times > 3.5] == pytest.approx(np.arange(4, 20), abs=0.03)


def test_a_channel_can_be_named_and_nothing_is_replaced_unasked(tmp_path):
    ecg, truth = plain_ecg(RATE, 8)
    path = save(tmp_path, {"Cz": 0 * ecg, "Chest": ecg})
    with pytest.raises(QuietboreError, match="use --channel"):
        onsets(path)
    with pytest.raises(QuietboreError, match="did you mean 'Chest'"):
        onsets(path, "--channel", "chest")
    (tmp_path / "beats.tsv").write_text("mine")
    with pytest.raises(QuietboreError, match="exists"):
        onsets(path, "--channel", "Chest")
    assert (tmp_path / "beats.tsv").read_text() == "mine"
    assert onsets(path, "--channel", "Chest", "--overwrite") == pytest.approx(truth, abs=0.003)


@pytest.mark.parametrize("spare", ["scalp", "pulse"])
def test_auto_goes_on_when_the_ecg_comes_off(tmp_path, spare, capsys):
    scan = simulate_scan(seconds=30, rate=RATE, runs=(), channels=9, pulse=spare == "scalp")
    channels = dict(zip(scan.names, scan.samples.T.copy(), strict=True))
    channels["ECG"][15 * RATE :] = 0
    ages = np.arange(30 * RATE)[:, None] / RATE - scan.beats - 0.3
    channels["Pleth"] = np.exp(-((ages / 0.12) ** 2)).sum(axis=1)
    path = save(tmp_path, channels, ["eeg"] * 8 + ["ecg", "misc"])
    times = onsets(path, "--source", "auto")
    inner = scan.beats[(scan.beats > 3) & (scan.beats < 29)]
    assert np.abs(times[:, None] - inner).min(axis=0).max() < 0.03
    sources = np.loadtxt(tmp_path / "beats.tsv", str, skiprows=1, usecols=2)
    assert set(sources[times < 14.5]) == {"ecg"}
    assert set(sources[times > 15.5]) == {spare}
    assert "Field power" in capsys.readouterr().out


def test_the_scalp_needs_eeg_and_takes_no_channel(tmp_path):
    path = save(tmp_path, {"ECG": plain_ecg(RATE, 2)[0]})
    with pytest.raises(QuietboreError, match="no EEG channel"):
        onsets(path, "--source", "scalp")
    with pytest.raises(QuietboreError, match="--channel goes with"):
        onsets(path, "--source", "scalp", "--channel", "ECG")
