"""A simulated EEG-fMRI recording, kept in parts so that the right answer is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from quietbore.util.errors import QuietboreError
from quietbore_sim.signals import brain, heart, montage, scanner
from quietbore_sim.signals.pulse import pulse_maps, pulse_sources
from quietbore_sim.signals.scanner import Run
from quietbore_sim.signals.waves import Floats, interpolate, subject_times

if TYPE_CHECKING:
    import mne

ECG_NAME = "ECG"
VOLUME_MARKER = "Response/R128"
NOISE_MICROVOLTS = 0.5
DRIFT_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Scan:
    """The four parts of the signal are microvolts, shape (time, channel)."""

    rate: float
    names: list[str]
    positions: Floats  # Metres, shape (channel, 3), in the montage's frame.
    clean: Floats  # The answer: EEG, ECG with its flow distortion, and amplifier noise.
    gradient: Floats
    pulse: Floats
    offset: Floats  # Electrode offset and slow drift.
    triggers: np.ndarray  # The sample at which each volume begins, dummies left out.
    slice_triggers: np.ndarray
    beats: Floats  # R peaks, in seconds.
    spikes: Floats  # Spike peaks, in seconds.
    finger: Floats  # The finger's pulse wave, shape (time,), from 0 to about 1.

    @property
    def samples(self) -> Floats:
        """What the amplifier records: a new array each time."""
        total = self.clean + self.gradient
        total += self.pulse
        total += self.offset
        return total

    def to_raw(self, markers: bool = True) -> "mne.io.RawArray":
        """The recording for MNE, with a marker on each volume trigger if `markers` is set."""
        import mne

        types = ["ecg" if name == ECG_NAME else "eeg" for name in self.names]
        info = mne.create_info(self.names, self.rate, types)
        raw = mne.io.RawArray(np.multiply(self.samples.T, 1e-6, order="C"), info, verbose="error")
        if markers:
            raw.set_annotations(mne.Annotations(self.triggers / self.rate, 0.0, VOLUME_MARKER))
        return raw


def simulate_scan(
    *,
    seconds: float = 30.0,
    rate: float = 4000.0,
    channels: int = 20,
    runs: Sequence[Run] = (Run(start=3.0),),
    pulse: bool = True,
    ecg: bool = True,
    heart_rate: float = 66.0,
    field_tesla: float = 3.0,
    clock_ppm: float = 0.0,
    offset_microvolts: float = 0.0,
    movements: Sequence[float] = (),
    seed: int = 0,
) -> Scan:
    """Simulate a subject in a scanner; docs/explanation/simulator.md gives the models.

    Parameters
    ----------
    seconds, rate
        The recording's length, and its sample rate in Hz (500 to 16,384).
    channels
        1 to 256, counting the ECG.
    runs
        The fMRI runs, which must not overlap. With none there is no gradient artifact.
    pulse, ecg
        Whether there is a pulse artifact, and whether the last channel is an ECG.
    heart_rate
        The mean, in beats a minute.
    field_tesla
        Scales the pulse artifact and the ECG's flow distortion.
    clock_ppm
        How much faster the amplifier's clock runs than the scanner's.
    offset_microvolts
        The bound on each electrode's offset.
    movements
        Times, in seconds, at which the gradient artifact changes for good.
    seed
        Each part draws from its own generator, so changing one leaves the others as they were.

    Returns
    -------
    Scan
        The signal's parts in microvolts, shape (time, channel), and the true events.
    """
    _require("rate", rate, 500, 16_384)
    _require("seconds", seconds, 1 / rate, 86_400)
    _require("channels", channels, 1, 256)
    _require("heart_rate", heart_rate, 20, 240)
    _require("field_tesla", field_tesla, 0, 12)
    _require("clock_ppm", clock_ppm, -10_000, 10_000)
    _require("offset_microvolts", offset_microvolts, 0, 1e7)
    _require("seed", seed, 0, math.inf)
    for movement in movements:
        _require("a movement's time", movement, 0, seconds)

    parts = ("heart", "spikes", "eeg", "noise", "gradient", "pulse", "scalp", "offset")
    rng = dict(zip(parts, np.random.default_rng(seed).spawn(len(parts)), strict=True))
    times = np.arange(round(seconds * rate), dtype=np.float64) / rate
    length = len(subject_times(seconds))
    rhythm = heart.sinus_rhythm(seconds, heart_rate, rng["heart"])
    spikes = brain.spike_times(seconds, rng["spikes"])

    names, positions = montage.electrodes(channels - ecg)
    body = brain.electroencephalogram(positions, length, spikes, rng["eeg"])
    maps = pulse_maps(positions, field_tesla, rng["scalp"])
    if ecg:
        names.append(ECG_NAME)
        positions = np.vstack([positions, montage.ECG_POSITION])
        body = np.column_stack([body, heart.electrocardiogram(rhythm, length, field_tesla)])
        maps = np.pad(maps, [(0, 0), (0, 1)])
    clean = interpolate(body, times)
    clean += NOISE_MICROVOLTS * rng["noise"].standard_normal(clean.shape[::-1], np.float32).T

    if pulse:
        pulse_artifact = interpolate(pulse_sources(rhythm, length, rng["pulse"]), times) @ maps
    else:
        pulse_artifact = np.zeros(clean.shape)

    clock_ratio = 1 + clock_ppm * 1e-6
    scanner_times = times / clock_ratio
    runs = scanner.schedule(runs, seconds / clock_ratio)
    movements = [movement / clock_ratio for movement in movements]
    triggers, slice_triggers = scanner.trigger_samples(runs, scanner_times)
    return Scan(
        rate=float(rate),
        names=names,
        positions=positions,
        clean=clean,
        gradient=scanner.gradient_artifact(
            runs, scanner_times, rate, channels, movements, rng["gradient"]
        ),
        pulse=pulse_artifact,
        offset=_electrode_offset(times, channels, offset_microvolts, rng["offset"]),
        triggers=triggers,
        slice_triggers=slice_triggers,
        beats=rhythm.beats[(rhythm.beats >= 0) & (rhythm.beats <= times[-1])],
        spikes=spikes,
        finger=interpolate(heart.finger_pulse(rhythm, length), times),
    )


def _electrode_offset(
    times: Floats, channels: int, microvolts: float, rng: np.random.Generator
) -> Floats:
    """A level for each channel, and a drift around it that takes minutes."""
    if not microvolts:
        return np.zeros((len(times), channels))
    draws = rng.uniform(-1, 1, (channels, 3))
    drifts = DRIFT_SHARE / 2 * np.sin(2 * np.pi * times[:, None] / [170.0, 410.0])
    shapes = np.column_stack([np.full(len(times), 1 - DRIFT_SHARE), drifts])
    return shapes @ (microvolts * draws.T)


def _require(name: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise QuietboreError(f"{name} must be from {lowest:g} to {highest:g}, not {value}")
