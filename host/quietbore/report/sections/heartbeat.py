"""The EEG around each heartbeat, before and after cleaning.

During a scan the input is nearly all gradient artifact, which a few hundred beats do not average
away. So "before" comes from beats with the scanner silent where there are enough, and otherwise
from below the slice rate. And since a method that subtracts the average beat leaves a flat one
however badly it fits, the spread of the beats about their average is drawn too.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from quietbore.core.block import Samples
from quietbore.dsp import signal
from quietbore.dsp.decimate import FLAT_TO
from quietbore.io.recording import Recording
from quietbore.report.cleaned import Cleaned, evenly, excerpt
from quietbore.report.drawing import (
    ACCENT,
    AFTER,
    BEFORE,
    FAINT,
    NARROW,
    new_figure,
    picture,
    side_by_side,
)
from quietbore.report.markup import Html, paragraph, section

LEAD_SECONDS, LONGEST_CYCLE_SECONDS = 0.1, 1.0
SETTLE_SECONDS = 0.5  # read on each side of a cycle, for the filter
LOWEST_HZ, HIGHEST_HZ, BELOW_SLICES_HZ = 1, 25, 9
LEAST_BEATS = 5
MOST_BEFORE, MOST_AFTER = 30, 200  # the input is slow to read, and its artifact is large


class Cycles(NamedTuple):
    """In µV, over `times` in seconds from the beat."""

    times: Samples
    average: Samples  # of shape (time, channel)
    spread: Samples  # the standard deviation over the beats, as the rms over the channels
    beats: int

    @classmethod
    def of(
        cls, recording: Recording, columns: list[int], beats: Samples, cycle: float, highest: float
    ) -> Cycles:
        lead, total, squares = LEAD_SECONDS + SETTLE_SECONDS, np.zeros(()), np.zeros(())
        for beat in beats:
            seconds = cycle + 2 * SETTLE_SECONDS
            samples, rate = excerpt(recording, columns, beat - lead, seconds, HIGHEST_HZ / FLAT_TO)
            settle = round(SETTLE_SECONDS * rate)
            samples = _band(samples, rate, highest)[settle:-settle]
            total, squares = total + samples, squares + samples**2
        average = total / len(beats)
        variance = np.maximum(squares - total * average, 0) / (len(beats) - 1)
        times = (settle + np.arange(len(average))) / rate - lead
        return cls(times, average, np.sqrt(variance.mean(axis=1)), len(beats))


class Chosen(NamedTuple):
    beats: Samples
    highest_hz: float
    caption: str


def locked_to_beats(cleaned: Cleaned) -> Iterator[Html]:
    heading = "Locked to the heartbeat"
    if not cleaned.before.layout.eeg:
        yield section(
            heading, paragraph("No channel is EEG, so none had a pulse artifact removed.")
        )
        return
    cycle = LONGEST_CYCLE_SECONDS
    if len(cleaned.beats) > 1:
        cycle = min(float(np.median(np.diff(cleaned.beats))), cycle)
    sides = [
        ("Before", cleaned.before, choose_before(cleaned, cycle), BEFORE),
        ("After", cleaned.after, choose_after(cleaned, cycle), AFTER),
    ]
    cycles = {
        name: Cycles.of(recording, cleaned.columns, chosen.beats, cycle, chosen.highest_hz)
        for name, recording, chosen, _ in sides
        if len(chosen.beats) >= LEAST_BEATS
    }
    if not cycles:
        yield section(heading, paragraph("Too few heartbeats lie in unmarked EEG to be averaged."))
        return
    reach = 1.05 * max(1, *(np.abs(each.average).max() for each in cycles.values()))
    pictures = [
        picture(_draw(cycles[name], reach, colour), name, chosen.caption)
        if name in cycles
        else paragraph(f"{name}: too few heartbeats are unmarked to be averaged.")
        for name, _, chosen, colour in sides
    ]
    text = (
        "Above, each channel's average beat, on one scale. A flat one proves little, since the "
        "cleaning subtracts it. So look below, where each side has its own scale: if the spread "
        "about the average swells at one point of the cycle, single beats hold artifact there."
    )
    yield section(heading, paragraph(text), side_by_side(*pictures))


def choose_before(cleaned: Cleaned, cycle: float) -> Chosen:
    beats, starts, seconds = _stretches(cleaned, cycle)
    usable = cleaned.marked(starts, seconds, but="pulse") == 0  # that mark is of the output alone
    silent = evenly(beats[usable & cleaned.silent(starts, seconds)], MOST_BEFORE)
    if len(silent) >= LEAST_BEATS or not cleaned.runs:
        where = " with the scanner silent" if cleaned.runs else ""
        return Chosen(silent, HIGHEST_HZ, _described(silent, where, HIGHEST_HZ))
    beats = evenly(beats[usable], MOST_BEFORE)
    caption = _described(beats, " during the scan", BELOW_SLICES_HZ)
    caption += " Too few lie outside it, so this holds some gradient artifact too."
    return Chosen(beats, BELOW_SLICES_HZ, caption)


def choose_after(cleaned: Cleaned, cycle: float) -> Chosen:
    beats, starts, seconds = _stretches(cleaned, cycle)
    usable, where = cleaned.marked(starts, seconds) == 0, ""
    if (scanning := usable & (cleaned.scanning(starts, seconds) == 1)).sum() >= LEAST_BEATS:
        usable, where = scanning, " during the scan"
    beats = evenly(beats[usable], MOST_AFTER)
    return Chosen(beats, HIGHEST_HZ, _described(beats, where, HIGHEST_HZ))


def _stretches(cleaned: Cleaned, cycle: float) -> tuple[Samples, Samples, float]:
    """The beats whose stretches are in the recording, where those start, and their length."""
    beats, seconds = np.asarray(cleaned.beats, float), cycle + 2 * SETTLE_SECONDS
    starts = beats - LEAD_SECONDS - SETTLE_SECONDS
    inside = (starts >= 0) & (starts + seconds <= cleaned.seconds)
    return beats[inside], starts[inside], seconds


def _described(beats: Samples, where: str, highest: float) -> str:
    return f"{len(beats)} beats{where}, from {LOWEST_HZ} to {highest:g} Hz."


def _band(samples: Samples, rate: float, highest: float) -> Samples:
    slow = signal.butter(1, LOWEST_HZ, "highpass", fs=rate, output="sos")
    fast = signal.butter(6, min(highest, 0.4 * rate), fs=rate, output="sos")
    return signal.sosfiltfilt(np.vstack([slow, fast]), samples, 0, "even", len(samples) - 1)


def _draw(cycles: Cycles, reach: float, colour: str) -> Figure:
    figure = new_figure(NARROW, 4, (0.7, 0.45, 0.12, 0.08))
    above, below = figure.subplots(2, sharex=True, height_ratios=[1.15, 1])
    times, (_, channels) = 1000 * cycles.times, cycles.average.shape
    above.plot(times, cycles.average, colour, lw=0.6, alpha=max(min(16 / channels, 1), 0.4))
    above.set(ylabel="average, µV", ylim=(reach, -reach))
    size = np.sqrt(np.mean(cycles.average**2, axis=1))
    below.plot(times, cycles.spread, ACCENT, lw=1.4, label="spread")
    below.plot(times, size, colour, lw=1.4, label="average")
    chance = cycles.spread / np.sqrt(cycles.beats)
    below.fill_between(times, chance, color=FAINT, lw=0, label="average by chance")
    top = 1.35 * max(size.max(), cycles.spread.max(), 1)
    below.set(xlabel="ms from the beat", ylabel="rms, µV", ylim=(0, top))
    below.legend(loc="upper right", ncols=3, borderaxespad=0)
    for axes in above, below:
        axes.axvline(0, color=FAINT, lw=0.8, zorder=0)
    figure.align_ylabels()
    return figure
