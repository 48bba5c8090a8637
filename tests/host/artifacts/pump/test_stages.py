import functools
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import signal

import quietbore
from quietbore.artifacts.pump import pump_stages
from quietbore.config.pump import PumpSettings
from quietbore.core.block import Block
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout, find_layout
from quietbore_sim.scan import simulate_scan
from support.blocks import run_stage
from support.vibration import dipole, fan, pump

RATE, SECONDS = 500, 24
TIME = np.arange(RATE * SECONDS) / RATE
SETTLED = TIME > 8
both_modes = pytest.mark.parametrize("live", [False, True], ids=["offline", "live"])


@functools.cache
def subject(channels=32):
    return simulate_scan(
        seconds=SECONDS,
        rate=RATE,
        channels=channels,
        ecg=False,
        runs=(),
        realistic=True,
        pump_microvolts=13,
        offset_microvolts=30_000,
    )


def background(channels=32):
    return subject(channels).samples - subject(channels).pump


def shaking(channels=32, **options):
    return pump(len(TIME), RATE, channels, **options)


def cleaned(samples, live, layout=None, seed=None):
    block = samples if isinstance(samples, Block) else Block.of(0, samples)
    layout = layout or subject(block.samples.shape[1]).layout
    (stage,) = pump_stages(layout, PumpSettings(), live=live)
    return run_stage(stage, block, seed).samples, stage.diagnostics()


def rms(samples):
    return np.sqrt(np.mean(samples**2))


@both_modes
def test_a_pump_is_removed_and_reported(live):
    output, found = cleaned(background() + shaking(), live)
    assert rms((output - background())[SETTLED]) < (2.2 if live else 1.2)
    assert found.decisions["pump"]["removed_hz"] == pytest.approx([36, 47, 88], abs=1)
    assert np.linalg.norm(found.decisions["pump"]["removed_microvolts"]) == pytest.approx(12, abs=1)
    assert len(found.notes) == 1 and not found.warnings


@both_modes
def test_vibration_whose_phase_differs_between_electrodes_is_removed(live):
    output, _ = cleaned(subject(64).samples, live)
    assert rms((output - background(64))[SETTLED]) < 2


@both_modes
def test_the_cut_into_blocks_does_not_matter(live):
    samples = background() + shaking()
    np.testing.assert_array_equal(cleaned(samples, live, seed=0)[0], cleaned(samples, live)[0])


def test_live_output_has_no_delay_and_uses_no_later_sample():
    samples = background() + shaking()
    (stage,) = pump_stages(subject().layout, PumpSettings(), live=True)
    early = stage.process(Block.of(0, samples[:5123])).samples
    np.testing.assert_array_equal(early, cleaned(samples, True)[0][:5123])


def slice_leftovers():
    maps = np.random.default_rng(3).standard_normal((15, 32))
    return np.sin(2 * np.pi * 15.6 * np.outer(TIME, np.arange(1, 16))) @ maps * 3


def brain(course):
    return dipole(subject().positions, course)


OTHER_SIGNALS = {
    "nothing": lambda: 0,
    "steady response": lambda: brain(5 * np.sin(80 * np.pi * TIME)),
    "regular bursts": lambda: brain(20 * np.sin(80 * np.pi * TIME) * np.sin(np.pi * TIME) ** 8),
    "photic": lambda: brain(sum(8 * np.sin(24 * np.pi * n * TIME) / n for n in range(1, 6))),
    "one electrode": lambda: np.outer(20 * np.sin(66 * np.pi * TIME), np.arange(32) == 7),
    "50 Hz": lambda: fan(len(TIME), RATE, 32, 50.04) + fan(len(TIME), RATE, 32, 150.12, 20),
    "60 Hz": lambda: fan(len(TIME), RATE, 32, 59.97),
    "slice harmonics": slice_leftovers,
}


@both_modes
@pytest.mark.parametrize("name", OTHER_SIGNALS)
def test_without_vibration_nothing_changes(name, live):
    samples = background() + OTHER_SIGNALS[name]()
    output, found = cleaned(samples, live)
    np.testing.assert_array_equal(output, samples)
    assert not found.decisions and not found.notes and not found.warnings


@both_modes
@pytest.mark.parametrize("name", ["eeg/Subject00_1.edf", "eeg64/S002R02.edf"])
def test_real_beta_rhythms_are_not_vibration(public_data, name, live):
    raw = mne.io.read_raw(public_data / name, verbose="error")
    samples = raw.get_data(tmax=60).T * 1e6
    output, _ = cleaned(samples, live, find_layout(raw.info["sfreq"], raw.ch_names))
    np.testing.assert_array_equal(output, samples)


@both_modes
@pytest.mark.parametrize(
    ("course", "limit"),
    [
        (4 * np.sin(2 * np.pi * 37 * TIME), 0.25),
        (10 * np.sin(2 * np.pi * 47 * TIME) * (TIME % 2.7 < 0.3), 0.25),
        (90 * np.exp(-0.5 * ((TIME % 3.1 - 1) / 0.012) ** 2), 0.08),
    ],
    ids=["steady gamma", "gamma bursts", "spikes"],
)
def test_the_brain_passes_at_the_pumps_own_frequencies(course, limit, live):
    samples, added = background() + shaking(), brain(course)
    passed = cleaned(samples + added, live)[0] - cleaned(samples, live)[0]
    assert rms((passed - added)[SETTLED]) < limit * rms(added[SETTLED])


@both_modes
@pytest.mark.parametrize("hertz", [(40, 43.5), (41, 43), (87, 93)])
def test_a_resonance_on_the_slope_of_another_is_removed(hertz, live):
    output, _ = cleaned(background() + shaking(hertz=hertz, stroke_seconds=0.71), live)
    assert rms((output - background())[SETTLED]) < (2.2 if live else 1.2)


def test_a_resonance_on_the_mains_goes_and_the_hum_stays():
    kept = background() + fan(len(TIME), RATE, 32, 50.02, 20)
    output, _ = cleaned(kept + shaking(hertz=(36, 50.5)), False)
    assert rms(output - kept) < 1.5


@both_modes
def test_a_pump_is_followed_as_it_starts_and_stops(live):
    samples = background() + shaking() * ((TIME > 7) & (TIME < 16))[:, None]
    output, _ = cleaned(samples, live)
    running, still = (7 + 4.5 * live < TIME) & (TIME < 15.9), (TIME < 4) | (TIME > 21.5)
    assert rms((output - background())[running]) < 3
    np.testing.assert_array_equal(output[still], samples[still])


@both_modes
@pytest.mark.parametrize("channels", [1, 2, 4])
def test_with_few_channels_it_is_left_with_a_warning(channels, live):
    samples = background(channels) + shaking(channels)
    output, found = cleaned(samples, live)
    np.testing.assert_array_equal(output, samples)
    assert found.decisions["pump"]["left_hz"] and "was left in" in found.warnings[0]


@both_modes
def test_electrodes_need_no_known_place(live):
    layout = Layout(RATE, tuple(f"E{n}" for n in range(32)), tuple(range(32)))
    output, _ = cleaned(background() + shaking(), live, layout)
    assert rms((output - background())[SETTLED]) < 2.5


@both_modes
def test_faulty_channels_and_flagged_samples_do_not_spread(live):
    block = Block.of(0, background() + shaking())
    block.samples[:, 0], block.samples[:, 1] = np.nan, 0.0
    block.samples[6000:, 2] = 187_000.0
    block.samples[7000:7100, 3] = np.inf
    block.samples[9000:, 4] += 3000
    block.samples[5000:5200] += 5000 * np.random.default_rng(0).standard_normal((200, 32))
    block.flags[5000:5200] = SampleFlag.GRADIENT_LEFT
    output, _ = cleaned(block, live)
    error = (output - background())[SETTLED & (np.abs(TIME - 10.2) > 0.6), 5:]
    faultless = (cleaned(background() + shaking(), live)[0] - background())[SETTLED, 5:]
    assert rms(error) < rms(faultless) + 0.5
    assert np.abs(error).max() < np.abs(faultless).max() + 10
    np.testing.assert_array_equal(output[:, :2], block.samples[:, :2])


@both_modes
@pytest.mark.parametrize("rate", [100, 256, 2000])
def test_other_rates(rate, live):
    eeg = signal.resample_poly(subject().clean, rate, RATE)
    layout = replace(subject().layout, rate=rate)
    output, _ = cleaned(eeg + pump(len(eeg), rate, 32, hertz=(36,)), live, layout)
    assert rms((output - eeg)[8 * rate :]) < 2


@both_modes
@pytest.mark.parametrize("length", [0, 1, 1200, 6000])
def test_short_and_flat_recordings_pass(length, live):
    samples = np.full((length, 32), 7.0)
    np.testing.assert_array_equal(cleaned(samples, live)[0], samples)


@both_modes
@pytest.mark.parametrize("remove", [True, False])
def test_clean_reports_a_strong_pump_as_one_and_not_as_a_scan(remove, live):
    samples = subject().clean + shaking(microvolts=65) * (TIME > 5)[:, None]
    info = mne.create_info(list(subject().names), RATE, "eeg")
    raw = mne.io.RawArray(samples.T * 1e-6, info, verbose="error")
    setup = {"pulse.method": "none", "pump.remove": remove}
    output, details = quietbore.clean(raw, live=live, setup=setup, return_details=True)
    assert not details.decisions["runs"]
    assert "BAD_gradient" not in output.annotations.description
    assert ("pump" in details.decisions) == remove
    assert (rms((output.get_data().T * 1e6 - subject().clean)[TIME > 12]) < 6) == remove
