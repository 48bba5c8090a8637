"""Spectra before and after cleaning, and the size of each channel."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from quietbore.core.block import Samples
from quietbore.dsp.decimate import FLAT_TO
from quietbore.dsp.harmonics import BIN_HZ, slice_harmonics
from quietbore.io.recording import Recording
from quietbore.report.cleaned import Cleaned, detrended, evenly, excerpt
from quietbore.report.drawing import (
    ACCENT,
    AFTER,
    BEFORE,
    FAINT,
    INK,
    NARROW,
    channel_figure,
    new_figure,
    picture,
    side_by_side,
    wide_picture,
)
from quietbore.report.markup import Html, counted, paragraph, section

FRAME_SECONDS, MAX_FRAMES = 1 / BIN_HZ, 24  # more give smoother spectra, and a slower report
HIGHEST_HZ, CLOSE_UP_HZ = 150, 70
LOWEST_HZ = 1  # of a channel's size, which leaves out drift
LEAST_POWER = 1e-4  # µV² per hertz; a flat channel is drawn at this


class Spectrum(NamedTuple):
    hertz: Samples
    power: Samples  # µV² per hertz, of shape (frequency, channel)

    @classmethod
    def of(cls, cleaned: Cleaned, recording: Recording, starts: Samples) -> Spectrum:
        """The mean over the frames that begin at `starts`, as far up as the output reaches."""
        bins, total = int(min(HIGHEST_HZ, 0.4 * cleaned.after.rate) / BIN_HZ) + 1, np.zeros(())
        for start in starts:
            frame = excerpt(recording, cleaned.columns, start, FRAME_SECONDS, HIGHEST_HZ / FLAT_TO)
            window = np.hanning(len(frame.samples))[:, None]
            transform = np.fft.rfft(detrended(frame.samples) * window, axis=0)[:bins]
            total = total + 2 * np.abs(transform) ** 2 / (frame.rate * np.sum(window**2))
        hertz = np.arange(len(total), dtype=float) * frame.rate / len(window)
        return cls(hertz, np.maximum(total / len(starts), LEAST_POWER))

    def sizes(self) -> Samples:
        """Each channel's rms, in µV."""
        return np.asarray(np.sqrt(self.power[self.hertz >= LOWEST_HZ].sum(axis=0) * self.hertz[1]))


def spectra(cleaned: Cleaned) -> Iterator[Html]:
    starts = FRAME_SECONDS * np.arange(cleaned.seconds // FRAME_SECONDS)
    if not len(starts):
        yield section("Spectra", paragraph("The recording is too short for a spectrum."))
        return
    unmarked = cleaned.marked(starts, FRAME_SECONDS) == 0
    scanning = cleaned.scanning(starts, FRAME_SECONDS) == 1
    wanted = scanning if scanning.any() else np.ones_like(scanning)
    usable = wanted & unmarked
    frames = evenly(starts[usable if usable.any() else wanted], MAX_FRAMES)
    before, after = (Spectrum.of(cleaned, each, frames) for each in (cleaned.before, cleaned.after))

    text = f"The mean over the channels, in {counted(len(frames), 'frame')} of {FRAME_SECONDS:g} s"
    text += " during the scan." if scanning.any() else "."
    text += "" if usable.any() else " None is free of marks, so this is not EEG alone."
    powers = before.power.mean(axis=1), after.power.mean(axis=1)
    lines = before.hertz[slice_harmonics(*powers) if scanning.any() else []]
    if len(lines):
        text += " A peak that is left at a slice harmonic is artifact; a dip there is lost EEG."
        text += " Harmonics next to mains hum are neither drawn nor measured."
    close_up = [(after, "after", AFTER)]
    silent = evenly(starts[unmarked & cleaned.silent(starts, FRAME_SECONDS)], MAX_FRAMES)
    if compared := scanning.any() and len(silent) > 1:
        close_up.insert(0, (Spectrum.of(cleaned, cleaned.after, silent), "scanner silent", INK))
    both = _draw([(before, "before", BEFORE), (after, "after", AFTER)], lines, HIGHEST_HZ)
    alike = "It should look as it does with the scanner silent." if compared else ""
    pair = side_by_side(
        picture(both, "Before and after"),
        picture(_draw(close_up, lines, CLOSE_UP_HZ), "After, closer", alike),
    )
    yield section("Spectra", paragraph(text), pair, *_by_channel(cleaned, before, after))


def _draw(curves: list[tuple[Spectrum, str, str]], lines: Samples, highest: float) -> Figure:
    figure = new_figure(NARROW, 3, (0.6, 0.45, 0.12, 0.3))
    axes = figure.subplots()
    for (hertz, power), name, colour in curves:
        shown = (hertz >= LOWEST_HZ) & (hertz <= highest)
        decibels = 10 * np.log10(power[shown].mean(axis=1))
        axes.plot(hertz[shown], decibels, colour, lw=1.2 if colour == AFTER else 0.7, label=name)
    _draw_harmonics(axes, lines[lines <= highest])
    axes.set(xlabel="Hz", ylabel="dB re 1 µV²/Hz", xlim=(0, None))
    axes.grid(axis="y", color=FAINT, lw=0.6)
    figure.legend(loc="upper right", ncols=3)
    return figure


def _draw_harmonics(axes: Axes, lines: Samples) -> None:
    if len(lines):
        across = axes.get_xaxis_transform()
        axes.vlines(
            lines,
            0,
            1,
            ACCENT,
            "dotted",
            label="slice harmonics",
            lw=0.9,
            zorder=1,
            transform=across,
        )


def _by_channel(cleaned: Cleaned, before: Spectrum, after: Spectrum) -> Iterator[Html]:
    names, sizes = [cleaned.before.names[column] for column in cleaned.columns], after.sizes()
    if len(names) < 2:
        return
    caption = (
        f"From {LOWEST_HZ} to {after.hertz[-1]:.0f} Hz, in the same frames. After cleaning the "
        f"median is {np.median(sizes):.1f} µV, the largest {names[sizes.argmax()]} "
        f"({sizes.max():.1f}) and the smallest {names[sizes.argmin()]} ({sizes.min():.1f}). "
        "Check the electrode of one that stands far from the rest."
    )
    draw = functools.partial(_draw_sizes, names, before.sizes(), sizes)
    yield wide_picture(draw, "Size of each channel", caption)


def _draw_sizes(names: list[str], before: Samples, after: Samples, width: float) -> Figure:
    figure, axes = channel_figure(names, width)
    axes.vlines(range(len(names)), after, before, FAINT)
    for sizes, name, colour in (before, "before", BEFORE), (after, "after", AFTER):
        axes.semilogy(sizes, "o", color=colour, ms=3.5, label=name)
    decades = np.log10([before, after])
    axes.set(
        ylabel="µV rms", ylim=(10 ** np.floor(decades.min()), 10 ** np.ceil(decades.max() + 0.05))
    )
    axes.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_locator=NullLocator())
    figure.legend(loc="upper right", ncols=2)
    return figure
