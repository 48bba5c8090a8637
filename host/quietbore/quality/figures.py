"""Figures of a cleaned recording's quality that need no known answer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.core.diagnostics import BadSpan, Diagnostics, marked_seconds, run_seconds
from quietbore.dsp.harmonics import BIN_HZ, slice_harmonics
from quietbore.quality.residue import Residue, at_harmonics, locked_to_beats

FRAME_SECONDS = 1 / BIN_HZ
HIGHEST_HZ = 150
POWER_HZ = 50  # the rate at which power is followed through the heart cycle
DRIFT_SECONDS = 0.3  # a running mean this long is taken off first
LONGEST_CYCLE_SECONDS = 1.0
INPUT_FRAMES = 3  # of each run, read to find its lines

ReadInput = Callable[[int, int], Samples]


class QualityMeter:
    """Takes a cleaned recording as it is written, and keeps about a thousandth of it.

    Parameters
    ----------
    rate, input_rate
        Of the cleaned recording and of its input, in Hz.
    columns
        The EEG's, in both.
    """

    def __init__(self, rate: float, input_rate: float, columns: Sequence[int]) -> None:
        self._rate, self._input_rate, self._columns = rate, input_rate, list(columns)
        self._frame = round(FRAME_SECONDS * rate)
        self._bins = int(min(HIGHEST_HZ, 0.4 * rate) / BIN_HZ)
        self._steps = min(round(FRAME_SECONDS * POWER_HZ), self._frame)
        self._waiting: list[Samples] = []
        self._length = 0
        self._spectra: list[Samples] = []
        self._power: list[Samples] = []

    def add(self, samples: Samples) -> None:
        """The next microvolts, of shape (time, channel)."""
        self._length += len(samples)
        if not self._columns:
            return
        self._waiting.append(samples[:, self._columns])
        while self._length >= (len(self._spectra) + 1) * self._frame:
            frame, rest = np.split(np.concatenate(self._waiting), [self._frame])
            self._waiting = [rest]
            self._spectra.append(_spectrum(frame)[: self._bins].copy())
            self._power.append(_power(frame, self._steps))

    def figures(
        self, found: Diagnostics, beats: Sequence[float], read_input: ReadInput
    ) -> dict[str, Any]:
        """The decision "quality". `beats` are in seconds, and `read_input` takes two samples."""
        seconds, runs = self._length / self._rate, []
        for run in found.decisions.get("runs", ()):
            start = min(max(run["start_s"], 0), seconds)
            stop = min(run["start_s"] + run_seconds(run), seconds)
            gradient = self._gradient(start, stop, found.bad, read_input)
            runs.append(self._stretch(start, max(stop, start), found.bad, beats, gradient))
        measured = (Residue(**run["gradient"]) for run in runs if run["gradient"])
        worst = max(measured, key=lambda residue: residue[::-1], default=None)
        whole = self._stretch(0, seconds, found.bad, beats, worst)
        kept = _kept(found.decisions.get("pulse", {}))
        return {"channels": len(self._columns), "whole": whole, "runs": runs, "kept": kept}

    def _stretch(
        self,
        start: float,
        stop: float,
        bad: Sequence[BadSpan],
        beats: Sequence[float],
        gradient: Residue | None,
    ) -> dict[str, Any]:
        heartbeat = self._heartbeat(start, stop, bad, np.asarray(beats, float))
        marked = {
            reason: marked_seconds([span for span in bad if span.reason == reason], start, stop)
            for reason in sorted({span.reason for span in bad})
        }
        return {
            "start_s": round(start, 3),
            "seconds": round(stop - start, 3),
            "gradient": gradient and gradient._asdict(),
            "heartbeat": heartbeat and heartbeat._asdict(),
            "marked_share": round(marked_seconds(bad, start, stop) / (stop - start or 1), 4),
            "marked_s": {reason: round(each, 3) for reason, each in marked.items() if each},
            "movements": sum(s.reason == "movement" and start <= s.onset < stop for s in bad),
        }

    def _gradient(
        self, start: float, stop: float, bad: Sequence[BadSpan], read_input: ReadInput
    ) -> Residue | None:
        onsets = np.arange(len(self._spectra)) * self._frame / self._rate
        frames = np.flatnonzero(_usable(onsets, self._frame / self._rate, start, stop, bad))
        if not len(frames):
            return None
        length = int(self._frame / self._rate * self._input_rate)
        firsts = (onsets[frames[:: -(-len(frames) // INPUT_FRAMES)]] * self._input_rate).astype(int)
        inputs = (read_input(first, first + length)[:, self._columns] for first in firsts.tolist())
        spectra = [_spectrum(each)[: self._bins] for each in inputs if len(each) == length]
        before = np.sum([np.zeros(self._bins), *spectra], axis=0)
        after = np.array(self._spectra)[frames]
        return at_harmonics(after, slice_harmonics(before, after.mean(axis=0)))

    def _heartbeat(
        self, start: float, stop: float, bad: Sequence[BadSpan], beats: NDArray[np.float64]
    ) -> Residue | None:
        if len(beats) < 2 or not self._power:
            return None
        power, rate = np.concatenate(self._power), self._steps * self._rate / self._frame
        cycle = min(float(np.median(np.diff(beats))), LONGEST_CYCLE_SECONDS)
        reach = cycle + 2 * DRIFT_SECONDS
        usable = _usable(beats - DRIFT_SECONDS, reach, start, min(stop, len(power) / rate), bad)
        firsts = np.rint(beats[usable] * rate).astype(int)
        return locked_to_beats(power[firsts[:, None] + np.arange(int(cycle * rate))])


def _usable(
    onsets: NDArray[np.float64], seconds: float, start: float, stop: float, bad: Sequence[BadSpan]
) -> NDArray[np.bool_]:
    usable = (onsets >= start) & (onsets + seconds <= stop)
    for span in bad:
        usable &= (onsets + seconds <= span.onset) | (onsets >= span.onset + span.duration)
    return usable


def _spectrum(frame: Samples) -> Samples:
    """µV² in each bin, as the mean over the channels."""
    window = np.hanning(len(frame))
    frame = np.nan_to_num(frame, posinf=0, neginf=0)
    transform = np.fft.rfft((frame - frame.mean(axis=0)).T * window)
    return np.mean(np.abs(transform) ** 2, axis=0) * 2 / (len(window) * np.sum(window**2))


def _power(frame: Samples, steps: int) -> Samples:
    """µV² from about 2 to 25 Hz in each of `steps` parts of the frame, over the channels."""
    edges = np.arange(steps + 1) * len(frame) // steps
    slow = np.add.reduceat(frame, edges[:-1], dtype=float) / np.diff(edges)[:, None]
    half = round(DRIFT_SECONDS / FRAME_SECONDS * steps / 2)
    padded = np.pad(slow, [(half + 1, half), (0, 0)], "reflect", reflect_type="odd").cumsum(axis=0)
    drift = (padded[2 * half + 1 :] - padded[: -2 * half - 1]) / (2 * half + 1)
    return np.nan_to_num(np.mean((slow - drift) ** 2, axis=1), posinf=0)


def _kept(pulse: dict[str, Any]) -> dict[str, float]:
    """The shares that the last spatial filter passes: medians over the electrodes."""
    tables = {"electrode": pulse.get("channel_gain"), **pulse.get("dipole_gain", {})}
    tables["deep_worst"] = pulse.get("least_dipole_gain", {}).get("deep")
    kept = {name: np.median(list(table.values())) for name, table in tables.items() if table}
    kept |= {"eeg": pulse["eeg_kept"]} if "eeg_kept" in pulse else {}
    return {name: round(float(share), 2) for name, share in kept.items()}
