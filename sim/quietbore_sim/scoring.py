"""How true a cleaned scan is: its error, what became of added events, and what is false in it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from quietbore.core.diagnostics import BadSpan
from quietbore.util.errors import QuietboreError
from quietbore_sim.scan import Scan
from quietbore_sim.signals.events import Repeats
from quietbore_sim.signals.waves import Floats

Mask = NDArray[np.bool_]
Cleaner = Callable[[Scan], tuple[Floats, Iterable[BadSpan]]]

ERROR_BAND_HZ = (1.0, 100.0)
SHARP_BAND_HZ = (8.0, 70.0)
SHARP_MICROVOLTS = 30.0  # An error this large in that band could be read as a spike.
SAME_EVENT_SECONDS = 0.3
END_SECONDS = 1.0  # Left out, because the band-pass rings there.


@dataclass(frozen=True)
class Score:
    """Over the EEG channels. What is marked BAD counts towards `marked` alone.

    Attributes
    ----------
    error
        The rms of the output less the true EEG, in microvolts at 1-100 Hz.
    false_per_minute
        Peaks of that error, on any channel, of over 30 µV at 8-70 Hz.
    marked
        The share of the time that is marked.
    distortion
        For each kind of event, the norm of what came out less what went in, over the norm of what
        went in. It is taken of the mean of the repeats, against the mean of the electrodes.
        An event that is removed scores 1, and so does one that is always marked.
    """

    error: float
    false_per_minute: float
    marked: float
    distortion: dict[str, float]

    @property
    def mean_distortion(self) -> float:
        return float(np.mean(list(self.distortion.values())))


def score(
    scan: Scan, clean: Cleaner, events: Mapping[str, Repeats] | None = None, *, start: float = 20.0
) -> Score:
    """Clean a scan, and clean it again with events added: the difference is what became of them.

    Parameters
    ----------
    scan
        Without the events.
    clean
        Takes a scan. Returns its cleaned samples, in microvolts of shape (time, channel) at the
        scan's own rate, and the spans that it marked.
    events
        From `Scan.events` or `Scan.repeats`. With none, the scan is cleaned once.
    start
        The seconds at the start that are not scored, in which a live method learns.
    """
    scored = np.zeros(len(scan.clean), bool)
    scored[round(start * scan.rate) : -round(END_SECONDS * scan.rate)] = True
    if not scored.any():
        raise QuietboreError(f"the scan is too short to be scored from {start:g} s")
    output, bad = _cleaned(scan, clean)
    distortion = {}
    if events:
        with_events, bad_with_events = _cleaned(scan.with_events(events), clean)
        bad |= bad_with_events
        for kind, repeats in events.items():
            distortion[kind] = _distortion(with_events - output, repeats, bad)
    # Offsets are meant to pass.
    error = output - (scan.clean + scan.offset)[:, scan.eeg]
    rms, false_per_minute = error_figures(error, scan.rate, bad, scored)
    return Score(rms, false_per_minute, float(bad[scored].mean()), distortion)


def error_figures(error: Floats, rate: float, bad: Mask, scored: Mask) -> tuple[float, float]:
    """A `Score`'s `error` and `false_per_minute`, or NaN if all that is scored is marked."""
    kept = scored & ~bad
    if not kept.any():
        return np.nan, np.nan
    # Marked stretches are bridged, or the filters would spread them.
    error, good = error.copy(), np.flatnonzero(~bad)
    for channel in error.T:
        channel[bad] = np.interp(np.flatnonzero(bad), good, channel[good])
    rms = np.sqrt(np.mean(band_pass(error, ERROR_BAND_HZ, rate)[kept] ** 2))
    sharp = np.abs(band_pass(error, SHARP_BAND_HZ, rate)).max(axis=1) * kept
    peaks, _ = signal.find_peaks(sharp, SHARP_MICROVOLTS, distance=SAME_EVENT_SECONDS * rate)
    return float(rms), float(60 * rate * len(peaks) / kept.sum())


def marked_samples(spans: Iterable[BadSpan], rate: float, length: int) -> Mask:
    """Which of `length` samples lie in any of the spans."""
    bad = np.zeros(length, bool)
    for span in spans:
        bad[max(round(span.onset * rate), 0) : round((span.onset + span.duration) * rate)] = True
    return bad


def _cleaned(scan: Scan, clean: Cleaner) -> tuple[Floats, Mask]:
    samples, spans = clean(scan)
    if samples.shape != scan.clean.shape:
        raise QuietboreError(f"the output's shape is {samples.shape}, not {scan.clean.shape}")
    return samples[:, scan.eeg], marked_samples(spans, scan.rate, len(samples))


def _distortion(passed: Floats, repeats: Repeats, bad: Mask) -> float:
    shown = [span for span in repeats.spans if bad[span].mean() < 0.5]
    if not shown:
        return 1.0
    wave = repeats.wave[:, : passed.shape[1]]
    weights = np.array([~bad[span] for span in shown])
    errors = np.where(weights[..., None], [passed[span] - wave for span in shown], 0)
    counts = weights.sum(axis=0)
    error, wave = errors.sum(axis=0)[counts > 0] / counts[counts > 0, None], wave[counts > 0]
    if wave.shape[1] > 1:
        error, wave = (each - each.mean(axis=1, keepdims=True) for each in (error, wave))
    return float(np.linalg.norm(error) / np.linalg.norm(wave))


def band_pass(samples: Floats, band: tuple[float, float], rate: float) -> Floats:
    return signal.sosfiltfilt(signal.butter(2, band, "band", fs=rate, output="sos"), samples, 0)
