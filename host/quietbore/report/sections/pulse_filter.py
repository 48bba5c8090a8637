"""What the last spatial filter keeps of a test source, and the maps that it removes."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from quietbore.report.cleaned import Cleaned
from quietbore.report.drawing import (
    ACCENT,
    AFTER,
    FAINT,
    NARROW,
    channel_figure,
    new_figure,
    picture,
    side_by_side,
    thumbnails,
    wide_picture,
)
from quietbore.report.head import Places, draw_head, flat_places
from quietbore.report.markup import Html, folded, paragraph, section, table
from quietbore.report.verdict import LEAST_KEPT

Gains = Mapping[str, float]
PERCENT_COLOURS: dict[str, Any] = {  # they turn from red to blue at LEAST_KEPT
    "levels": range(40, 101, 10),
    "colors": [
        "#9e1b2c",
        "#d6604d",
        "#f4a582",
        "#fddbc7",
        "#e1eef5",
        "#b3d6e9",
        "#7ab6d9",
        "#5a9dcb",
    ],
    "extend": "both",
}
MAX_COMPONENTS = 16


def kept(cleaned: Cleaned) -> Iterator[Html]:
    heading, pulse = "What the pulse filter keeps", cleaned.decisions.get("pulse", {})
    if not pulse.get("channel_gain"):
        yield section(heading, paragraph("No spatial filter was used."))
        return
    text = (
        "A spatial filter takes some of the brain's signal with the artifact. A source can also "
        "be bent though it keeps its size."
    )
    if "eeg_kept" in pulse:
        text += f" By its own model, this one keeps {pulse['eeg_kept']:.0%} of the ongoing EEG."
    columns = {"Electrode alone": pulse["channel_gain"]}
    for depth, gains in pulse.get("dipole_gain", {}).items():
        columns[f"{depth.title()} source"] = gains
        columns[f"{depth.title()}, worst orientation"] = pulse["least_dipole_gain"][depth]
    rows = [
        (name, *(f"{gains[name]:.0%}" if name in gains else "" for gains in columns.values()))
        for name in pulse["channel_gain"]
    ]
    listed = folded("List every electrode", table(("", *columns), rows))
    yield section(heading, paragraph(text), _pictures(cleaned, pulse), listed)


def removed(cleaned: Cleaned) -> Iterator[Html]:
    pulse = cleaned.decisions.get("pulse", {})
    maps = pulse.get("component_maps")
    if saved := pulse.get("filter"):
        maps = dict(zip(saved["channels"], saved["maps"], strict=True))
    if not maps or not (count := len(next(iter(maps.values())))):
        return
    caption = "None should look like the source that you study. Their signs mean nothing."
    title = "The maps that the last spatial filter removes"
    if count > MAX_COMPONENTS:
        title = f"The first {MAX_COMPONENTS} of the {count} maps that the last filter removes"
    places, drawn = flat_places(cleaned.before.layout), {}
    caption += "" if places else " The bars are the channels, in their order."
    for n in range(min(count, MAX_COMPONENTS)):
        weights = {name: row[n] for name, row in maps.items()}
        drawn[f"Component {n + 1}"] = _draw_component(n + 1, weights, places)
    yield section("Removed components", thumbnails(drawn, title, caption))


def _pictures(cleaned: Cleaned, pulse: dict[str, Any]) -> Html:
    places, depths = flat_places(cleaned.before.layout), pulse.get("dipole_gain", {})
    if not depths or not all(places.keys() & gains for gains in depths.values()):
        caption = (
            f"{_typical(pulse['channel_gain'])} There is no head map, since the electrodes' places "
            "are not known. A source in the brain reaches many electrodes, and may keep less."
        )
        draw = functools.partial(_draw_electrodes, pulse["channel_gain"])
        return wide_picture(draw, "A signal on one electrode", caption)
    return side_by_side(
        *(
            picture(
                _draw_heads(places, gains, pulse["least_dipole_gain"][depth]),
                f"A small {depth} source under each electrode",
                _typical(gains),
            )
            for depth, gains in depths.items()
        )
    )


def _typical(gains: Gains) -> str:
    median, least = np.median(list(gains.values())), min(gains, key=gains.__getitem__)
    return f"It typically keeps {median:.0%}, and least at {least}, {gains[least]:.0%}."


def _draw_heads(places: Places, mean: Gains, least: Gains) -> Figure:
    figure = new_figure(NARROW, 3.1, (0.05, 0.55, 0.05, 0.25))
    panels = figure.subplots(1, 2, gridspec_kw={"wspace": 0.04})
    titles = "mean of orientations", "worst orientation"
    for axes, gains, title in zip(panels, (mean, least), titles, strict=True):
        percent = {name: 100 * gain for name, gain in gains.items()}
        filled = draw_head(axes, places, percent, **PERCENT_COLOURS)
        axes.set_title(title, loc="center", fontsize=9)
        for x, side in (0.02, "L"), (0.94, "R"):
            axes.text(x, 0.04, side, transform=axes.transAxes)
    scale = figure.add_axes((0.15, 0.1, 0.7, 0.04))
    figure.colorbar(filled, scale, orientation="horizontal", format="%d%%")
    return figure


def _draw_electrodes(gains: Gains, width: float) -> Figure:
    figure, axes = channel_figure(list(gains), width)
    percent = 100 * np.array(list(gains.values()))
    colours = [AFTER if gain >= LEAST_KEPT else ACCENT for gain in gains.values()]
    axes.vlines(range(len(gains)), percent, 100, FAINT, zorder=1)
    axes.axhline(100, color=FAINT, zorder=1)
    axes.scatter(range(len(gains)), percent, 14, colours)
    axes.set(ylabel="% kept", ylim=(min(percent.min() - 5, 0), max(percent.max(), 100) + 10))
    return figure


def _draw_component(number: int, weights: Mapping[str, float], places: Places) -> Figure:
    """On a head if the electrodes' places are known, and else as bars in the channels' order."""
    figure = new_figure(1.15, 1.35, (0.04, 0.04, 0.04, 0.2))
    axes, reach = figure.subplots(), 1.01 * max(map(abs, weights.values())) or 1
    axes.set_title(str(number), loc="center", fontsize=8, pad=2)
    if places.keys() & weights:
        draw_head(axes, places, weights, levels=np.linspace(-reach, reach, 16), cmap="PuOr_r")
    else:
        axes.stairs(list(weights.values()), fill=True, color=AFTER)
        axes.set(xticks=[], yticks=[], ylim=(-reach, reach))
    return figure
