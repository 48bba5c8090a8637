"""The report's pictures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quietbore.dsp.head_maps import standard_positions
from quietbore.report.excerpts import BAND_HZ, Excerpts

MAX_TRACES, MAX_BAR_LABELS = 8, 70  # more show more channels, less legibly
MIN_POSITIONS = 8  # with fewer known electrodes a topomap would mislead, so bars are drawn
BEFORE_COLOUR, AFTER_COLOUR = "0.45", "#0b5cad"
GAIN_STYLES = "ks", "C0o", "C0_", "C1o", "C1_"


def traces(before: Excerpts, after: Excerpts, names: Sequence[str], start: float) -> Figure:
    figure = _figure(6.5)
    shown = list(range(len(names)))[:: -(-len(names) // MAX_TRACES)]
    panels = figure.subplots(2, sharex=True)
    for axes, side, title, colour in zip(
        panels, (before, after), ("Before", "After"), (BEFORE_COLOUR, AFTER_COLOUR), strict=True
    ):
        samples = side.traces[:, shown]
        spacing = float(f"{max(1.3 * np.median(np.ptp(samples, axis=0)), 10):.1e}")
        levels = -spacing * np.arange(len(shown))
        axes.plot(start + np.arange(len(samples)) / side.rate, samples + levels, colour, lw=0.6)
        axes.set_yticks(levels, [names[column] for column in shown])
        axes.set_title(f"{title} ({spacing:,.0f} µV between traces)", loc="left")
        axes.margins(x=0)
    panels[1].set_xlabel("seconds")
    return figure


def spectra(before: Excerpts, after: Excerpts) -> Figure:
    figure = _figure(3.2)
    axes = figure.subplots()
    for side, label, colour in (before, "before", BEFORE_COLOUR), (after, "after", AFTER_COLOUR):
        shown = (side.frequencies > 0) & (side.frequencies <= after.rate / 2)
        power = np.median(side.power[shown], axis=1) + 1e-6
        axes.plot(side.frequencies[shown], 10 * np.log10(power), colour, lw=0.9, label=label)
    axes.set(xlabel="Hz", ylabel="dB re 1 µV²/Hz, median channel", xmargin=0)
    axes.legend(frameon=False)
    return figure


def attenuation(before: Excerpts, after: Excerpts, names: Sequence[str]) -> Figure:
    figure = _figure(3)
    axes = figure.subplots()
    axes.bar(
        range(len(names)),
        10 * np.log10(before.band_power() / after.band_power()),
        color=AFTER_COLOUR,
    )
    _label_channels(axes, names)
    axes.set(ylabel="dB removed, {} to {} Hz".format(*BAND_HZ), xmargin=0.01)
    return figure


def gains(series: Mapping[str, Mapping[str, float]], names: Sequence[str]) -> Figure:
    """Each of the `series` holds a gain for some of the channels `names`."""
    figure = _figure(3.4)
    axes = figure.subplots()
    for (label, table), style in zip(series.items(), cycle(GAIN_STYLES)):
        axes.plot([100 * table.get(name, np.nan) for name in names], style, ms=5, label=label)
    axes.axhline(100, color=BEFORE_COLOUR, lw=0.6)
    _label_channels(axes, names)
    axes.set(ylabel="% kept", xmargin=0.01)
    axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
    figure.legend(loc="outside upper center", ncols=len(series), frameon=False, fontsize=9)
    return figure


def intervals(times: Sequence[float], what: str) -> Figure:
    figure = _figure(2.6)
    axes = figure.subplots()
    axes.plot(times[1:], 1000 * np.diff(times).round(7), ".", color=AFTER_COLOUR, ms=4)
    axes.set(xlabel="seconds", ylabel=f"ms since the last {what}")
    axes.ticklabel_format(axis="y", useOffset=False)
    return figure


def component_maps(maps: Mapping[str, Sequence[float]]) -> Figure:
    """Each on a head seen from above, if the electrodes' names say where they are."""
    weights, positions = np.array(list(maps.values())), standard_positions(list(maps))
    placed = np.isfinite(positions).all(axis=1)
    rows = -(-weights.shape[1] // 8)
    figure = _figure(2.2 * rows)
    for number, column in enumerate(weights.T, start=1):
        axes = figure.add_subplot(rows, min(max(weights.shape[1], 4), 8), number)
        axes.set_title(f"component {number}", fontsize=9)
        if placed.sum() >= MIN_POSITIONS:
            _topomap(axes, positions[placed], column[placed])
        else:
            axes.bar(range(1, len(column) + 1), column, color=AFTER_COLOUR)
            axes.set(xlabel="channel", yticks=[])
    return figure


def _label_channels(axes: Axes, names: Sequence[str]) -> None:
    step = -(-len(names) // MAX_BAR_LABELS)
    axes.set_xticks(range(0, len(names), step), names[::step], rotation=90, fontsize=8)


def _topomap(axes: Axes, positions: np.ndarray, weights: np.ndarray) -> None:
    x, y, z = positions.T
    radius, azimuth = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    flat, limit = radius * np.exp(1j * azimuth), np.abs(weights).max() + 1e-9
    levels = np.linspace(-limit, limit, 21)
    axes.tricontourf(flat.real, flat.imag, weights, levels, cmap="RdBu_r")
    outline = 1.05 * np.exp(1j * np.linspace(0, 2 * np.pi, 100))
    axes.plot(outline.real, outline.imag, "k", [-0.12, 0, 0.12], [1.04, 1.2, 1.04], "k", lw=0.8)
    axes.plot(flat.real, flat.imag, "k.", ms=2)
    axes.set(aspect="equal")
    axes.set_axis_off()


def _figure(height: float) -> Figure:
    return Figure(figsize=(10, height), layout="constrained")
