"""The demo's picture: a page of EEG around the head movement, and every spike."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quietbore_sim.comparison import Comparison, Spikes
from quietbore_sim.signals.waves import Floats

PAGE_SECONDS, SECONDS_BEFORE_MOVEMENT = 12.0, 6.5
SPACING_MICROVOLTS = 120
CHANNELS_PER_KIND = 2  # Those that have most of each kind of spike.
TRUE: dict[str, Any] = {"color": "#f0a04b", "linewidth": 2.0}
CLEANED: dict[str, Any] = {"color": "#14285a", "linewidth": 0.6}
MARKED = "#f3dcdc"


def draw(comparison: Comparison, path: Path) -> None:
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    kinds = list(comparison.spikes)
    rows: Any = [["raw"] * len(kinds), ["cleaned"] * len(kinds), kinds]
    axes = figure.subplot_mosaic(rows, height_ratios=(2, 4, 2))
    _page(axes["raw"], axes["cleaned"], comparison)
    for kind in kinds:
        _every_spike(axes[kind], kind, comparison)
    axes[kinds[0]].set_ylabel("µV, less the background EEG")
    for each in axes.values():
        each.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def _page(above: Axes, below: Axes, comparison: Comparison) -> None:
    scan, rate = comparison.demo.scan, comparison.rate
    stop = scan.movement_spans[0, 0] - SECONDS_BEFORE_MOVEMENT + PAGE_SECONDS
    stop = min(stop, len(comparison.true) / rate)
    start = max(stop - PAGE_SECONDS, 0)
    strongest = [_by_size(spikes)[:CHANNELS_PER_KIND] for spikes in comparison.spikes.values()]
    columns = list(dict.fromkeys(np.concatenate(strongest).tolist()))

    def traces(axes: Axes, data: Floats, rate: float, spacing: float, **style: Any) -> Any:
        shown = np.arange(round(start * rate), round(stop * rate))
        levels = -spacing * np.arange(len(columns))
        axes.set_yticks(levels, [scan.names[column] for column in columns])
        axes.set(xlim=(start, stop), ylim=(levels[-1] - spacing, spacing))
        return axes.plot(shown / rate, data[shown][:, columns] + levels, **style)[0]

    recorded = scan.samples - scan.offset
    millivolts = np.ceil(np.ptp(recorded[:, columns], axis=0).max() / 1000)
    traces(above, recorded, scan.rate, 1000 * millivolts, color="0.3", linewidth=0.3)
    above.set_title(f"At the amplifier: {1000 * millivolts:,.0f} µV between traces", loc="left")
    above.tick_params(labelbottom=False)

    keys = {
        "true EEG": traces(below, comparison.true, rate, SPACING_MICROVOLTS, **TRUE),
        "cleaned": traces(below, comparison.cleaned, rate, SPACING_MICROVOLTS, **CLEANED),
    }
    for mark in comparison.marks:
        if mark.onset < stop and mark.onset + mark.duration > start:
            span = below.axvspan(mark.onset, mark.onset + mark.duration, color=MARKED, linewidth=0)
            keys[f"BAD_{mark.reason}"] = span
    for seconds, kind in comparison.demo.peaks():
        if start < seconds < stop:
            place = (seconds, SPACING_MICROVOLTS)
            below.annotate(f"{kind.split()[0]}\n▼", place, ha="center", va="top", fontsize=8)
    below.set_title(f"Cleaned live, 1-100 Hz: {SPACING_MICROVOLTS} µV between traces", loc="left")
    below.set_xlabel(
        f"seconds of a simulated scan; {len(columns)} of {scan.eeg.stop} electrodes, positive up"
    )
    style: dict[str, Any] = {"frameon": False, "borderaxespad": 0, "ncols": len(keys)}
    below.legend(keys.values(), keys, loc="lower right", bbox_to_anchor=(1, 1), **style)


def _every_spike(axes: Axes, kind: str, comparison: Comparison) -> None:
    spikes = comparison.spikes[kind]
    column = _by_size(spikes)[0]
    true = spikes.true[:, column]
    milliseconds = 1000 * (np.arange(len(true)) - np.abs(true).argmax()) / comparison.rate
    axes.plot(milliseconds, true, color=TRUE["color"], linewidth=3.5)
    for passed in spikes.passed:
        axes.plot(milliseconds, passed[:, column], **CLEANED, alpha=0.7)
    kept = f": {spikes.kept.mean():.0%} kept" if len(spikes.passed) else ""
    axes.set_title(f"All {len(spikes.passed)} unmarked {kind}s{kept}", loc="left", fontsize=10)
    axes.set_xlabel(f"ms, at {comparison.demo.scan.names[column]} against the average")


def _by_size(spikes: Spikes) -> np.ndarray:
    return np.argsort(-np.abs(spikes.true).max(axis=0))
