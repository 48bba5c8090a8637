"""A simulated EEG-fMRI recording, kept in parts so that the right answer is known."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from quietbore.core.layout import Layout, find_layout
from quietbore.util.errors import QuietboreError
from quietbore_sim.signals import brain, heart, montage, scanner
from quietbore_sim.signals.events import BRAIN_KINDS, Repeats, event_times, event_wave
from quietbore_sim.signals.head import Head
from quietbore_sim.signals.loops import Loops
from quietbore_sim.signals.movement import movement_sources, movement_spans, shifted_leads
from quietbore_sim.signals.pulse import (
    pulse_maps,
    pulse_sources,
    realistic_pulse_maps,
    realistic_pulse_sources,
)
from quietbore_sim.signals.pump import pump_maps, pump_sources
from quietbore_sim.signals.scanner import Run
from quietbore_sim.signals.waves import Floats, interpolate, subject_times

if TYPE_CHECKING:
    import mne

ECG_NAME = "ECG"
VOLUME_MARKER = "Response/R128"
NOISE_MICROVOLTS = 0.5
DRIFT_SHARE = 0.01

# Each has its own generator, by its place here: add new ones at the end.
_PARTS = (
    *("heart", "spikes", "eeg", "noise", "gradient", "pulse", "scalp", "offset"),
    *("head", "loops", "movement spans", "movement", "pump"),
)


@dataclass(frozen=True, eq=False)
class Scan:
    """The six parts of the signal are microvolts, shape (time, channel).

    The channels are the EEG, then the ECG, then the loops.
    """

    rate: float
    names: list[str]
    positions: Floats  # Metres, shape (channel, 3), in the montage's frame.
    clean: Floats  # The answer: EEG, ECG with its flow distortion, and amplifier noise.
    gradient: Floats
    pulse: Floats
    movement: Floats  # What head movements induce.
    pump: Floats  # The helium pump and the ventilation.
    offset: Floats  # Electrode offset and slow drift.
    triggers: np.ndarray  # The sample at which each volume begins, dummies left out.
    slice_triggers: np.ndarray
    beats: Floats  # R peaks, in seconds.
    spikes: Floats  # Spike peaks, in seconds.
    finger: Floats  # The finger's pulse wave, shape (time,), from 0 to about 1.
    movement_spans: Floats  # The start and end of each head movement: seconds, shape (movement, 2).
    head: Head  # What events are conducted through.

    @property
    def eeg(self) -> slice:
        """The EEG's columns."""
        return slice(0, len(self.head.electrodes))

    @property
    def layout(self) -> Layout:
        """For a stage that takes the samples as they are. It has no positions, only names."""
        return find_layout(self.rate, self.names)

    @property
    def samples(self) -> Floats:
        """What the amplifier records: a new array each time."""
        total = self.clean + self.gradient
        for part in (self.pulse, self.movement, self.pump, self.offset):
            total += part
        return total

    def repeats(self, kind: str, onsets: Sequence[float]) -> Repeats:
        """An event of one of `signals.events.KINDS`, to begin at each of `onsets`, in seconds."""
        wave = event_wave(kind, self.head, self.rate)
        for onset in onsets:
            _require(f"the onset of a {kind}", onset, 0, (len(self.clean) - len(wave)) / self.rate)
        wave = np.pad(wave, [(0, 0), (0, len(self.names) - wave.shape[1])])
        return Repeats(wave, np.round(np.multiply(onsets, self.rate)).astype(int))

    def events(
        self, kinds: Sequence[str] = BRAIN_KINDS, *, start: float = 20.0, seed: int = 0
    ) -> dict[str, Repeats]:
        """Events of each kind, one after another from `start` seconds until just before the end."""
        stop = len(self.clean) / self.rate - 1
        onsets = event_times(kinds, start, stop, np.random.default_rng(seed))
        return {kind: self.repeats(kind, onsets[kind]) for kind in kinds}

    def with_events(self, events: Mapping[str, Repeats]) -> "Scan":
        """The same scan, with the events added to `clean`."""
        clean = self.clean.copy()
        for repeats in events.values():
            for span in repeats.spans:
                clean[span] += repeats.wave
        return replace(self, clean=clean)

    def to_raw(self, markers: bool = True) -> "mne.io.RawArray":
        """The recording for MNE, with a marker on each volume trigger if `markers` is set."""
        import mne

        # Loops are typed as EEG, as most files have them: only their names tell.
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
    realistic: bool = False,
    loops: int = 0,
    pump_microvolts: float = 0.0,
    head_movements: Sequence[float] = (),
    movement_speed: float = 3.0,
    seed: int = 0,
    rack: bool = False,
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
        Times, in seconds, at which the gradient artifact changes for good, and nothing else does.
    realistic
        A subject for judging spatial filters: EEG from dipoles and with no spikes of its own,
        10-10 names, and a pulse artifact with rough maps that rings through the heart cycle.
    loops
        Carbon-wire loops, named CWL1 onwards. They come after the `channels`.
    pump_microvolts
        The rms of the helium pump's and the ventilation's artifact, over the EEG channels.
    head_movements
        Times, in seconds, at which the head starts to move. That induces a voltage for a second or
        two, and changes the gradient and pulse artifacts for good.
    movement_speed
        The peak of each head movement, in degrees a second. The pulse's own is about 0.5.
    seed
        Each part draws from its own generator, so changing one leaves the others as they were.
    rack
        The gradient artifact passes the rack's input filter and ADC, and not the steeper low-pass
        of a commercial amplifier. It is then several times as large.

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
    _require("loops", loops, 0, 32)
    _require("pump_microvolts", pump_microvolts, 0, 10_000)
    _require("movement_speed", movement_speed, 0, 100)
    for time in (*movements, *head_movements):
        _require("a movement's time", time, 0, seconds)

    rng = dict(zip(_PARTS, np.random.default_rng(seed).spawn(len(_PARTS)), strict=True))
    times = np.arange(round(seconds * rate), dtype=np.float64) / rate
    length = len(subject_times(seconds))
    rhythm = heart.sinus_rhythm(seconds, heart_rate, rng["heart"])

    cap = montage.ten_ten_electrodes if realistic else montage.electrodes
    names, positions = cap(channels - ecg)
    head = Head.wearing(positions, rng["head"])
    if realistic:
        spikes = np.empty(0)
        body = brain.dipole_electroencephalogram(head, length, rng["eeg"])
        maps = realistic_pulse_maps(head.electrodes, field_tesla, rng["scalp"])
        sources = realistic_pulse_sources(rhythm, length, rng["pulse"])
    else:
        spikes = brain.spike_times(seconds, rng["spikes"])
        body = brain.electroencephalogram(positions, length, spikes, rng["eeg"])
        maps = pulse_maps(positions, field_tesla, rng["scalp"])
        sources = pulse_sources(rhythm, length, rng["pulse"])
    if ecg:
        names.append(ECG_NAME)
        positions = np.vstack([positions, montage.ECG_POSITION])
        body = np.column_stack([body, heart.electrocardiogram(rhythm, length, field_tesla)])
    wires = Loops.sewn(loops, rng["loops"])
    loop_maps = wires.pulse_maps(maps, field_tesla, rng["loops"])
    clean = interpolate(np.pad(body, [(0, 0), (0, loops)]), times)
    clean += NOISE_MICROVOLTS * rng["noise"].standard_normal(clean.shape[::-1], np.float32).T

    def induced(motion: Floats, on_scalp: Floats, on_loops: Floats) -> Floats:
        voltages = interpolate(motion, times) @ np.pad(on_scalp, [(0, 0), (0, ecg + loops)])
        voltages[:, channels:] = wires.voltages(motion, on_loops, times)
        return voltages

    pulse_artifact = induced(sources, maps, loop_maps) if pulse else np.zeros(clean.shape)
    movement = vibration = np.broadcast_to(0.0, clean.shape)  # Zeros that take no memory.
    spans = movement_spans(head_movements, rng["movement spans"])
    if len(spans):
        motion = movement_sources(spans, sources.shape, movement_speed, rng["movement"])
        movement = induced(motion, maps, loop_maps)
        if pulse:
            pulse_artifact[:, : channels - ecg] += shifted_leads(
                spans, interpolate(sources, times), maps, times, rng["movement"]
            )
    if pump_microvolts:
        motion = pump_sources(length, rng["pump"])
        on_scalp = pump_microvolts * pump_maps(motion, maps, rng["pump"])
        vibration = induced(motion, on_scalp, wires.local_maps(on_scalp, rng["pump"]))

    clock_ratio = 1 + clock_ppm * 1e-6
    scanner_times = times / clock_ratio
    runs = scanner.schedule(runs, seconds / clock_ratio)
    movements = [time / clock_ratio for time in (*movements, *spans.mean(axis=1))]
    triggers, slice_triggers = scanner.trigger_samples(runs, scanner_times)
    return Scan(
        rate=float(rate),
        names=names + wires.names,
        positions=np.vstack([positions, wires.positions]),
        clean=clean,
        gradient=scanner.gradient_artifact(
            runs, scanner_times, rate, channels + loops, movements, rng["gradient"], rack
        ),
        pulse=pulse_artifact,
        movement=movement,
        pump=vibration,
        offset=_electrode_offset(times, channels + loops, offset_microvolts, rng["offset"]),
        triggers=triggers,
        slice_triggers=slice_triggers,
        beats=rhythm.beats[(rhythm.beats >= 0) & (rhythm.beats <= times[-1])],
        spikes=spikes,
        finger=interpolate(heart.finger_pulse(rhythm, length), times),
        movement_spans=spans,
        head=head,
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
