"""Pages of EEG as a technologist reads them, before and after cleaning."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from quietbore.dsp.head_maps import standard_positions
from quietbore.io.recording import Recording
from quietbore.report.cleaned import Cleaned, detrended, evenly, excerpt
from quietbore.report.drawing import (
    FAINT,
    INK,
    WIDE,
    label,
    label_inches,
    mark_colour,
    new_figure,
    wide_picture,
)
from quietbore.report.markup import Html, paragraph, section

PAGE_SECONDS, NARROW_SECONDS = 10.0, 4.0
LEAD_SECONDS = 1.5  # that are shown ahead of a mark
MAX_ROWS, ROW_INCHES, LEAST_INCHES = 21, 0.25, 2.2
LEAST_RATE = 5000  # keeps the gradient artifact's peaks
MAX_POINTS = 5000  # of a trace; a denser one is drawn as its envelope
LEAST_MICROVOLTS = 50  # between traces
CLINICAL_ORDER = "Fp1 F7 T7 P7 Fp2 F8 T8 P8 F3 C3 P3 O1 F4 C4 P4 O2 Fz Cz Pz"
SIDE_COLOURS, ECG_COLOUR = {-1: "#17468f", 1: "#9c2323"}, "#1a7340"  # left and right


class Rows(NamedTuple):
    """The columns that a page shows. The ECG goes last, on a scale of its own."""

    eeg: list[int]
    ecg: list[int]


class Page(NamedTuple):
    """`spacings` are the microvolts from each row down to the next."""

    start: float
    times: np.ndarray
    samples: np.ndarray
    spacings: list[float]

    @classmethod
    def of(cls, recording: Recording, rows: Rows, start: float, seconds: float) -> Page:
        samples, rate = excerpt(recording, rows.eeg + rows.ecg, start, seconds, LEAST_RATE)
        times, samples = _envelope(start + np.arange(len(samples)) / rate, detrended(samples))
        eeg, ecg = np.hsplit(samples, [len(rows.eeg)])
        # The EEG is read with negative up, and the ECG with positive up.
        spacings = [_spacing(eeg)] * len(rows.eeg) + [-_round_up(np.ptp(x) / 1.5) for x in ecg.T]
        return cls(start, times, samples, spacings)


def pages(cleaned: Cleaned) -> Iterator[Html]:
    rows, seconds = choose_rows(cleaned), min(PAGE_SECONDS, cleaned.seconds)
    start = typical_start(cleaned, seconds)
    after, before = (Page.of(x, rows, start, seconds) for x in (cleaned.after, cleaned.before))
    where = "during the scan" if cleaned.scanning(np.array(start), seconds) else "of the recording"
    chosen = f"The middle one of the unmarked pages {where}, not the best."
    if cleaned.marked(np.array(start), seconds):
        chosen = f"No page {where} is free of marks and breaks. This has the least."
    coarser = before.spacings[0] / after.spacings[0]
    scale = (
        f", on a scale {round(coarser, int(coarser < 10)):g} times as coarse" if coarser > 1 else ""
    )
    shown = [(after, "After cleaning", chosen), (before, "Before", f"The same seconds{scale}.")]
    longest = max(cleaned.diagnostics.bad, key=lambda span: span.duration, default=None)
    if longest and not start <= longest.onset < start + seconds:
        first = min(max(round(longest.onset - LEAD_SECONDS), 0), cleaned.seconds - seconds)
        caption = "After cleaning. What is shaded must not be read as EEG."
        shown.append((Page.of(cleaned.after, rows, first, seconds), "At the longest mark", caption))
    some = f"{len(rows.eeg)} of {len(cleaned.columns)} channels, with"
    text = (
        f"{some if len(rows.eeg) < len(cleaned.columns) else 'With'} the recording's own reference "
        "and negative up. Only a straight line is taken off each trace, so no display filter hides "
        "what is left."
    )
    pictures = (
        wide_picture(functools.partial(_draw, cleaned, rows, page), *words)
        for page, *words in shown
    )
    yield section("Traces", paragraph(text), *pictures)


def choose_rows(cleaned: Cleaned) -> Rows:
    """Those of the 10-20 system chain by chain, and then others as far as there is room."""
    recording, columns = cleaned.before, cleaned.columns
    places = standard_positions([recording.names[column] for column in columns])
    sites = standard_positions(CLINICAL_ORDER.split())
    matches = (sites[:, None] == places).all(axis=2)
    standard = [columns[match.argmax()] for match in matches if match.any()]
    others = np.array([column for column in columns if column not in standard], int)
    room = (MAX_ROWS if len(columns) <= MAX_ROWS else len(sites)) - len(standard)
    ecg = [] if recording.layout.ecg is None else [recording.voltages[recording.layout.ecg]]
    return Rows(standard + evenly(others, room).tolist(), [n for n in ecg if n not in columns])


def typical_start(cleaned: Cleaned, seconds: float) -> float:
    """A marked page of the scan goes before a clean one outside it, which would flatter."""
    starts = np.arange(math.floor(cleaned.seconds - seconds) + 1.0)
    merit = 2 * cleaned.scanning(starts, seconds) - cleaned.marked(starts, seconds)
    best = starts[merit == merit.max()]
    return float(best[len(best) // 2])


def _draw(cleaned: Cleaned, rows: Rows, page: Page, width: float) -> Figure:
    names, count = [cleaned.before.names[n] for n in rows.eeg + rows.ecg], len(rows.eeg)
    sides = np.sign(standard_positions(names[:count])[:, 0].round(4))
    colours = [SIDE_COLOURS.get(side, INK) for side in sides] + [ECG_COLOUR] * len(rows.ecg)
    levels = [*range(count), *[count + 0.5] * len(rows.ecg)]
    height = max(ROW_INCHES * len(names), LEAST_INCHES) + 0.9
    figure = new_figure(width, height, (label_inches(names), 0.45, 0.7, 0.28))
    axes = figure.subplots()
    stop = page.start + min(PAGE_SECONDS if width == WIDE else NARROW_SECONDS, cleaned.seconds)
    margin, shown = axes.get_yaxis_transform(), page.times <= stop
    for n, (level, colour) in enumerate(zip(levels, colours, strict=True)):
        trace = level + page.samples[shown, n] / page.spacings[n]
        axes.plot(page.times[shown], trace, colour, lw=0.5)
        axes.text(
            0, level, f"{label(names[n])}  ", c=colour, ha="right", va="center", transform=margin
        )
    for n in count // 2, *range(count, len(names)):
        _draw_scale(axes, levels[n], abs(page.spacings[n]))
    axes.set(xlim=(page.start, stop), ylim=(levels[-1] + 1.5, -1.2), xlabel="seconds", yticks=[])
    _draw_paper(axes, cleaned, page.start, stop)
    return figure


def _draw_scale(axes: Axes, level: float, microvolts: float) -> None:
    """A bar in the margin, as tall as from one trace to the next."""
    margin, bar = axes.get_yaxis_transform(), ([1.012, 1.012], [level - 0.5, level + 0.5])
    axes.plot(*bar, color=INK, lw=2, solid_capstyle="butt", transform=margin, clip_on=False)
    size = f"{microvolts:g} µV" if microvolts < 1000 else f"{microvolts / 1000:g} mV"
    axes.text(1.012, level, f"  {size}", va="center", transform=margin)


def _draw_paper(axes: Axes, cleaned: Cleaned, start: float, stop: float) -> None:
    """Lines at the seconds and their fifths, and the marks and breaks."""
    axes.xaxis.set_major_locator(MultipleLocator(1))
    axes.grid(axis="x", color="#aab3bd", lw=0.6)
    across = axes.get_xaxis_transform()
    fifths = np.arange(math.ceil(5 * start), 5 * stop) / 5
    axes.vlines(fifths, 0, 1, FAINT, lw=0.3, transform=across, zorder=1)
    axes.set_axisbelow(True)
    axes.spines["left"].set_visible(False)
    for reason, spans in cleaned.marks().items():
        if shown := [(a, b - a) for a, b in spans if a < stop and b > start]:
            name, colour = f"BAD_{reason}", mark_colour(reason)
            axes.broken_barh(shown, (0, 1), color=colour, alpha=0.25, transform=across, label=name)
    if breaks := [at for at, _ in cleaned.breaks if start < at < stop]:
        axes.vlines(breaks, 0, 1, INK, "dashed", transform=across, label="break")
    if axes.get_legend_handles_labels()[1]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)


def _spacing(samples: np.ndarray) -> float:
    """Microvolts between traces, to suit most of the page: an artifact may overrun its row."""
    ranges = [np.median(np.ptp(part, axis=0)) for part in np.array_split(samples, 5) if len(part)]
    return _round_up(1.2 * float(np.median(ranges)))


def _round_up(microvolts: float) -> float:
    microvolts = max(microvolts, LEAST_MICROVOLTS)
    decade = 10.0 ** math.floor(math.log10(microvolts))
    return next(step * decade for step in (1, 1.5, 2, 3, 5, 7, 10) if step * decade >= microvolts)


def _envelope(times: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most of each short stretch in turn, so that no peak is lost."""
    if len(times) <= MAX_POINTS:
        return times, samples
    firsts = np.arange(0, len(times), math.ceil(4 * len(times) / MAX_POINTS))
    extremes = [each.reduceat(samples, firsts) for each in (np.minimum, np.maximum)]
    return times[firsts].repeat(2), np.stack(extremes, axis=1).reshape(-1, samples.shape[1])
