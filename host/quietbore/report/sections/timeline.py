"""The whole recording as a strip: its runs, marks, breaks and heart rate."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from quietbore.report.cleaned import Cleaned
from quietbore.report.drawing import AFTER, FAINT, INK, mark_colour, new_figure, wide_picture
from quietbore.report.markup import Html, counted, folded, section, table

LANE_INCHES, HEART_INCHES = 0.25, 1.05
LABEL_INCHES = 0.6  # a run that is drawn shorter gets no label
FASTEST_BPM = 200  # what is faster is drawn at this
MAX_LISTED = 500


def whole_recording(cleaned: Cleaned) -> Iterator[Html]:
    caption = "What is marked BAD_ must not be read as EEG."
    if cleaned.breaks:
        caption += " A dashed line is a break in time."
    if len(cleaned.beats) > 1:
        caption += " Stray dots of heart rate are early, missed or false beats."
    else:
        caption += " No heart rate is shown, for want of beats."
    strip = wide_picture(functools.partial(_strip, cleaned), "Runs, marks and heart rate", caption)
    yield section("The whole recording", strip, *_listed(cleaned))


def _listed(cleaned: Cleaned) -> Iterator[Html]:
    if not (bad := sorted(cleaned.diagnostics.bad, key=lambda span: span.onset)):
        return
    rows = [(f"BAD_{s.reason}", f"{s.onset:.2f}", f"{s.duration:.2f}") for s in bad[:MAX_LISTED]]
    summary = f"List the {counted(len(bad), 'mark')}"
    if len(bad) > MAX_LISTED:
        summary = f"List the first {MAX_LISTED} of {len(bad):,} marks; the sidecar has them all"
    yield folded(summary, table(("Mark", "From (s)", "For (s)"), rows))


def _strip(cleaned: Cleaned, width: float) -> Figure:
    heights = [LANE_INCHES * (1 + max(len(cleaned.marks()), 1))]
    heights += [HEART_INCHES] * (len(cleaned.beats) > 1)
    figure = new_figure(width, sum(heights) + 0.6, (1.15, 0.45, 0.15, 0.05))
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    _lanes(panels[0], cleaned, width)
    if len(panels) > 1:
        panels[0].tick_params(bottom=False)
        panels[0].spines["bottom"].set_visible(False)
        _heart_rate(panels[1], cleaned)
    for axes in panels:
        times = [start for start, _ in cleaned.breaks]
        axes.vlines(times, 0, 1, INK, "dashed", lw=0.9, transform=axes.get_xaxis_transform())
    panels[-1].set(xlim=(0, cleaned.seconds), xlabel="seconds")
    return figure


def _lanes(axes: Axes, cleaned: Cleaned, width: float) -> None:
    marks = {f"BAD_{why}": (spans, mark_colour(why)) for why, spans in cleaned.marks().items()}
    lanes = {"Scan": (cleaned.runs, AFTER), **(marks or {"Marks": ([], INK)})}
    for lane, (spans, colour) in enumerate(lanes.values()):
        band = lane - 0.38, 0.76
        axes.broken_barh([(0, cleaned.seconds)], band, color="#ebedef", lw=0)
        # The outline keeps the shortest mark visible.
        axes.broken_barh([(a, b - a) for a, b in spans], band, color=colour, lw=0.7)
        if not spans:
            axes.text(cleaned.seconds / 2, lane, "none", ha="center", va="center_baseline")
    for number, (start, stop) in enumerate(cleaned.runs, 1):
        if (stop - start) / cleaned.seconds * width > LABEL_INCHES:
            middle = (start + min(stop, cleaned.seconds)) / 2
            axes.text(middle, 0, f"Run {number}", c="white", ha="center", va="center_baseline")
    axes.set_yticks(range(len(lanes)), lanes)
    axes.set_ylim(len(lanes) - 0.5, -0.5)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)


def _heart_rate(axes: Axes, cleaned: Cleaned) -> None:
    beats = np.asarray(cleaned.beats)
    rates = 60 / np.maximum(np.diff(beats), 60 / FASTEST_BPM)
    unbroken = np.diff(np.searchsorted([start for start, _ in cleaned.breaks], beats)) == 0
    axes.plot(beats[1:][unbroken], rates[unbroken], ".", color=INK, ms=2.5)
    axes.set_ylim(max(rates.min() - 10, 0), rates.max() + 10)
    axes.set_ylabel("Heart rate\n(a minute)", rotation=0, ha="right", va="center", labelpad=6)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.grid(axis="y", color=FAINT, lw=0.6)
