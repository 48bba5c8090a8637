"""Loop regression, on a head whose motion reaches the loops and the EEG with different delays."""

from dataclasses import dataclass, replace

import mne
import numpy as np
import pytest
from scipy import signal

import quietbore
from quietbore.artifacts.loops import loop_stages, residual
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Block
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import find_layout
from quietbore.dsp.head_model import head_model
from quietbore.util.errors import QuietboreError

both_modes = pytest.mark.parametrize("live", [True, False], ids=["live", "offline"])
CAP = mne.channels.make_standard_montage("biosemi32").ch_names


def noise(rng, rate, shape, low, high):
    sos = signal.butter(2, [low, min(high, 0.45 * rate)], "band", fs=rate, output="sos")
    samples = signal.sosfilt(sos, rng.standard_normal(shape), axis=0)
    return samples / samples.std(axis=0)


@dataclass
class Scene:
    rate: float
    brain: np.ndarray
    eeg: np.ndarray
    loops: np.ndarray

    @property
    def times(self):
        return np.arange(len(self.eeg)) / self.rate

    @property
    def names(self):
        count = self.eeg.shape[1]
        eeg = CAP if count == len(CAP) else [f"E{n + 1}" for n in range(count)]
        return [*eeg, *(f"CWL{n + 1}" for n in range(self.loops.shape[1]))]

    @property
    def samples(self):
        return np.hstack([self.eeg, self.loops])

    def between(self, first, stop):
        return (self.times >= first) & (self.times < stop)


def make_scene(rate=250, seconds=30, channels=8, loops=5, movement=0.0):
    """10 µV of EEG under 50 µV of motion. A movement at 20 s changes the coupling by 4%."""
    rng, length = np.random.default_rng(0), round(seconds * rate)
    smooth = noise(rng, rate, (length, 3), 1, 20) @ rng.standard_normal((3, channels))
    brain = 10 * smooth / smooth.std() + noise(rng, rate, (length, channels), 1, 100)
    motion = noise(rng, rate, (length, min(loops, 3)), 2, 9)
    progress = np.clip((np.arange(length)[:, None] / rate - 20) / 2, 0, 1)
    motion *= 1 + movement * np.sin(np.pi * progress) ** 2
    maps, change = 30 * rng.standard_normal((2, motion.shape[1], channels))
    late = np.vstack([0 * motion[: round(0.008 * rate)], motion])[:length]
    artifact = late @ maps + (0.04 * progress * (late @ change) if movement else 0)
    sensed = motion @ (40 * rng.standard_normal((motion.shape[1], loops)))
    return Scene(rate, brain, brain + artifact, sensed + noise(rng, rate, sensed.shape, 1, 100) / 2)


def make_stage(scene, live, method="loops"):
    layout = find_layout(scene.rate, scene.names)
    (stage,) = loop_stages(layout, PulseSettings(method=method), live=live)
    return stage


class Result:
    def __init__(self, scene, live, method="loops", flags=None, sizes=(10**9,)):
        self.stage, rest = make_stage(scene, live, method), Block.of(0, scene.samples)
        rest, blocks = rest if flags is None else replace(rest, flags=flags), []
        rest.samples.flags.writeable = rest.flags.flags.writeable = not len(sizes) > 1
        while len(rest):
            block, rest = rest.split(sizes[len(blocks) % len(sizes)])
            blocks.append(self.stage.process(block))
        self.block = Block.join([*blocks, self.stage.process(rest, final=True)])
        self.eeg = self.block.samples[:, : scene.eeg.shape[1]]
        self.error = self.eeg - scene.brain
        self.found = self.stage.diagnostics()
        self.decisions = self.found.decisions["loops"]
        self.bad = np.zeros(len(self.eeg), bool)
        for span in self.found.bad:
            self.bad |= scene.between(span.onset - 1e-9, span.onset + span.duration - 1e-9)


def rms(samples):
    return np.sqrt(np.mean(samples**2))


@both_modes
@pytest.mark.parametrize(
    ("rate", "channels", "loops"), [(100, 8, 5), (250, 1, 1), (2000, 8, 4), (250, 64, 64)]
)
def test_the_artifact_goes_and_the_loops_stay(live, rate, channels, loops):
    scene = make_scene(rate, 20, channels, loops)
    result = Result(scene, live)
    assert rms(result.error[~result.bad]) < (5 if live else 3.5)
    assert not result.bad[scene.times > (5 if live else 0)].any()
    assert result.bad[scene.times < 3].all() == live
    np.testing.assert_array_equal(result.block.samples[:, channels:], scene.loops)
    assert result.decisions["used"] == scene.names[channels:]
    assert result.decisions["dropped"] == []
    assert result.decisions["variance_removed"] > 0.5


@both_modes
def test_the_output_does_not_depend_on_the_blocks(live):
    scene = make_scene(100, 50, channels=32, movement=8)
    scene.loops[1234:, 1] += 900
    whole, cut = Result(scene, live), Result(scene, live, sizes=(1, 0, 7, 1, 133))
    np.testing.assert_allclose(cut.block.samples, whole.block.samples, atol=1e-6)
    np.testing.assert_array_equal(cut.block.flags, whole.block.flags)
    assert cut.found == whole.found


def test_live_adds_no_delay_and_shows_what_it_marks():
    scene = make_scene(100, 8)
    stage, shown = make_stage(scene, live=True), []
    for index, row in enumerate(scene.samples):
        assert stage.process(Block.of(index, row[None])).stop == index + 1
        shown.append(stage.live_status()["loops"].uncorrected)
    np.testing.assert_array_equal(shown, Result(scene, live=True).bad)


@both_modes
def test_a_movement_is_removed_though_it_changes_the_coupling(live):
    scene = make_scene(movement=7)
    result, moving = Result(scene, live), scene.between(20, 22)
    assert rms((scene.eeg - scene.brain)[moving]) > 200
    assert rms(result.error[moving & ~result.bad]) < (12 if live else 6)
    assert result.bad[moving].mean() < (0.6 if live else 0.1)
    assert rms(result.error[scene.between(22, 26)]) < 3.5


@both_modes
def test_a_movement_that_the_loops_explain_only_in_part_is_marked(live):
    scene, rng = make_scene(movement=6), np.random.default_rng(1)
    slipping = scene.between(20.7, 21.3)
    scene.eeg[slipping] += 80 * noise(rng, scene.rate, scene.eeg.shape, 2, 12)[slipping]
    result = Result(scene, live)
    assert result.bad[slipping].mean() > 0.9
    assert {span.reason for span in result.found.bad if span.onset > 5} == {"movement"}
    flagged = result.block.flags & SampleFlag.MOVEMENT != 0
    np.testing.assert_array_equal(flagged, result.bad & (scene.times > 5))


def unevenly_sensed_movement(channels=32):
    """A scene whose loops miss a part of the movement, which is left in the artifact's own maps."""
    scene = make_scene(channels=channels, movement=6)
    missed = noise(np.random.default_rng(1), scene.rate, (len(scene.eeg), 3), 8, 20)
    maps = np.linalg.svd((scene.eeg - scene.brain)[:4000], full_matrices=False)[2][:3]
    envelope = np.sin(np.pi * np.clip((scene.times - 20) / 2, 0, 1)) ** 2
    left = 8 * np.sqrt(channels) * envelope[:, None] * missed @ maps
    return replace(scene, eeg=scene.eeg + left), left


@both_modes
def test_what_a_movement_leaves_in_its_own_maps_goes_and_a_spike_stays(live, monkeypatch):
    scene, left = unevenly_sensed_movement()
    result = Result(scene, live)
    assert np.sum(result.error * left) / np.sum(left**2) < 0.45
    field = head_model(find_layout(scene.rate, scene.names)).lead_field[:, -1, 2]
    spike = np.outer(np.exp(-0.5 * ((scene.times - 21) / 0.012) ** 2), 90 * field / field.max())
    with_spike = replace(scene, eeg=scene.eeg + spike)
    came_out = Result(with_spike, live).eeg - result.eeg
    monkeypatch.setattr(residual, "LEFT_SHARE", 0.0)
    regressed = Result(with_spike, live).eeg - Result(scene, live).eeg
    assert np.sum(came_out * spike) > 0.9 * np.sum(regressed * spike)


@both_modes
def test_a_brain_event_with_the_artifacts_map_is_kept_at_rest(live):
    scene, left = unevenly_sensed_movement()
    event = np.roll(left, round(-6 * scene.rate), axis=0)
    came_out = Result(replace(scene, eeg=scene.eeg + event), live).eeg - Result(scene, live).eeg
    assert np.sum(came_out * event) / np.sum(event**2) > 0.9


@both_modes
def test_broken_eeg_channels_stay_as_they_are_through_a_movement(live):
    scene, _ = unevenly_sensed_movement()
    scene.eeg[:, 0], scene.eeg[5100:, 1], scene.eeg[4000:, 2] = 0, np.nan, 3e5
    result, late = Result(scene, live), scene.times > 21
    np.testing.assert_array_equal(result.eeg[late, :3], scene.eeg[late, :3])
    assert rms(result.error[late & ~result.bad, 3:]) < 5


@both_modes
def test_a_loop_that_senses_no_vibration_is_kept_through_a_movement(live):
    scene, rng = make_scene(movement=12), np.random.default_rng(1)
    vibration = noise(rng, scene.rate, (len(scene.eeg), 1), 60, 100)
    scene.loops[:, 1:] += 100 * vibration
    scene.eeg += 50 * vibration
    assert Result(scene, live).decisions["dropped"] == []


@both_modes
def test_a_seizure_in_the_artifacts_band_comes_through_unmarked(live):
    scene = make_scene()
    during = scene.between(15, 23)
    seizure = np.outer(during * np.sin(2 * np.pi * 5 * scene.times), np.linspace(-40, 120, 8))
    result = Result(replace(scene, eeg=scene.eeg + seizure), live)
    assert rms(result.eeg - Result(scene, live).eeg - seizure) < 0.07 * rms(seizure)
    assert not result.bad[scene.times > 5].any()


@both_modes
def test_offsets_and_drift_pass_through(live):
    scene, rng = make_scene(), np.random.default_rng(1)
    drift = rng.uniform(-4e4, 4e4, 13) + np.outer(scene.times, rng.uniform(-30, 30, 13))
    drifting = replace(scene, eeg=scene.eeg + drift[:, :8], loops=scene.loops + drift[:, 8:])
    assert rms((Result(drifting, live).error - drift[:, :8])[scene.times > 5]) < 5


@both_modes
def test_loops_of_noise_cost_nothing(live):
    scene = make_scene()
    scene.loops = 20 * noise(np.random.default_rng(1), scene.rate, scene.loops.shape, 1, 30)
    result = Result(scene, live, method="auto")
    np.testing.assert_array_equal(result.eeg, scene.eeg)
    assert result.decisions["used"] == result.found.bad == []
    assert "do not predict" in result.found.warnings[0]
    assert "do not predict" in Result(scene, live).found.warnings[0]


FAULTS = {
    "flat": lambda loop, rng: np.full(len(loop), loop[0]),
    "railed": lambda loop, rng: np.full(len(loop), 3e5),
    "nan": lambda loop, rng: np.nan * loop,
    "infinite": lambda loop, rng: np.full(len(loop), np.inf),
    "noisy": lambda loop, rng: loop + 200 * rng.standard_normal(len(loop)),
    "popping": lambda loop, rng: loop + 300 * np.exp(-(np.arange(len(loop)) % 700) / 50),
    "swinging": lambda loop, rng: loop + 2000 * np.sin(np.arange(len(loop)) / 40) ** 3,
}


@both_modes
@pytest.mark.parametrize(
    ("fault", "onset"),
    [*((name, 15) for name in FAULTS), *((name, 0) for name in list(FAULTS)[:6])],
)
def test_a_broken_loop_is_named_and_kept_out(live, fault, onset):
    scene = make_scene()
    broken = scene.times >= onset
    scene.loops[broken, 2] = FAULTS[fault](scene.loops[broken, 2], np.random.default_rng(1))
    result = Result(scene, live)
    (dropped,) = result.decisions["dropped"]
    assert dropped["name"] == "CWL3"
    assert dropped["at_s"] == pytest.approx(onset, abs=0.3 if onset else 3)
    assert "CWL3" in result.found.warnings[0]
    assert rms(result.error[~result.bad]) < 5
    assert np.abs(result.error[~result.bad]).max() < 40
    assert not result.bad[scene.times > max(dropped["at_s"] + 4, 5)].any()
    assert result.bad.mean() < (0.3 if live else 0.11)


@both_modes
def test_a_loop_that_recovers_is_used_again(live):
    scene = make_scene(seconds=35, loops=3)
    scene.loops[scene.between(8, 10), 0] = np.nan
    scene.loops[scene.times >= 10, 0] += 5000
    error = Result(scene, live).error
    assert rms(error[scene.between(13, 19)]) > 10
    assert rms(error[scene.times > 27]) < 5


@both_modes
@pytest.mark.parametrize(("method", "marked_until"), [("loops", 50), ("auto", 40)])
def test_losing_every_loop_is_marked(live, method, marked_until):
    scene = make_scene(100, 50)
    scene.loops[scene.times >= 10] = np.nan
    result = Result(scene, live, method)
    assert result.bad[scene.between(10, marked_until - 0.5)].all()
    assert not result.bad[scene.times > marked_until].any()
    np.testing.assert_array_equal(result.eeg[1000:], scene.eeg[1000:])


@both_modes
def test_broken_eeg_channels_stay_as_they_are_and_harm_no_other(live):
    scene = make_scene()
    scene.eeg[:, 0], scene.eeg[3000:, 1], scene.eeg[4000:, 2] = 0, np.nan, 3e5
    result, late = Result(scene, live), scene.times > 17
    np.testing.assert_array_equal(result.eeg[late, :3], scene.eeg[late, :3])
    assert rms(result.error[scene.times > 5, 3:]) < 4


@both_modes
def test_flagged_samples_teach_nothing(live):
    scene = make_scene()
    flagged = scene.between(10, 14)
    flags = flagged * np.uint16(SampleFlag.GRADIENT_LEFT)
    plain = Result(scene, live, flags=flags)
    burst = 5000 * np.random.default_rng(1).standard_normal((flagged.sum(), 1))
    scene.eeg[flagged] += burst
    scene.loops[flagged] -= burst
    result, clear = Result(scene, live, flags=flags), ~scene.between(9.9, 14.1)
    np.testing.assert_allclose(result.eeg[clear], plain.eeg[clear], atol=1e-6)
    assert result.decisions["dropped"] == []


@both_modes
@pytest.mark.parametrize("length", [0, 1, 2, 130])
def test_a_recording_too_short_to_learn_from_is_marked(live, length):
    scene = make_scene()
    scene = Scene(scene.rate, scene.brain[:length], scene.eeg[:length], scene.loops[:length])
    result = Result(scene, live)
    assert len(result.block) == length
    assert result.bad.all()


def as_raw(scene):
    info = mne.create_info(scene.names, scene.rate, "eeg")
    return mne.io.RawArray(scene.samples.T * 1e-6, info, verbose="error")


@both_modes
@pytest.mark.parametrize(("method", "removed"), [("loops", True), ("auto", True), ("none", False)])
def test_clean_regresses_with_every_method_but_none(live, method, removed):
    scene = make_scene(500, 15)
    cleaned = quietbore.clean(as_raw(scene), live=live, setup={"pulse.method": method})
    error = cleaned.get_data()[:8].T * 1e6 - scene.brain
    assert (rms(error[scene.times > 5]) < 5) == removed


def test_the_method_is_refused_without_loops_or_with_given_beats():
    raw, setup = as_raw(make_scene(500, 5)), {"pulse.method": "loops"}
    with pytest.raises(QuietboreError, match="does not use given beats"):
        quietbore.clean(raw, setup=setup, beats=[1.0, 2.0])
    with pytest.raises(QuietboreError, match=r"channels\.loops"):
        quietbore.clean(raw.pick(range(8)), setup=setup)


def test_real_loops_remove_most_of_a_real_artifact_and_keep_a_spike(public_data):
    raw = mne.io.read_raw(public_data / "scanner" / "cwl-4s.vhdr", verbose="error")
    samples = raw.get_data().T * 1e6
    scene = Scene(raw.info["sfreq"], 0 * samples[:, :30], samples[:, :30], samples[:, 34:38])
    result = Result(scene, live=False)
    assert len(result.decisions["used"]) == 4
    assert result.decisions["dropped"] == result.found.bad == []
    assert rms(result.eeg) < 0.35 * rms(scene.eeg)
    spike = np.outer(np.exp(-0.5 * ((scene.times - 2.5) / 0.012) ** 2), np.linspace(-30, 100, 30))
    came_out = Result(replace(scene, eeg=scene.eeg + spike), live=False).eeg - result.eeg
    assert np.sum(came_out * spike) / np.sum(spike**2) > 0.85
