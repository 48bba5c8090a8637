"""Values at the electrodes, drawn on a head that is seen from above with the nose up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import QuadContourSet
from matplotlib.patches import Circle
from matplotlib.path import Path
from scipy.spatial import ConvexHull

from quietbore.core.layout import Layout
from quietbore.dsp.head_model import head_model
from quietbore.report.drawing import INK

GRID = 61
REACH = 0.13  # of the colours beyond the outer electrodes, in the equator's radii
LEAST_FILLED = 15  # between fewer electrodes, colours would be guesses
SMOOTHING = 1e-6  # lets two electrodes share a place

Places = Mapping[str, complex]


def flat_places(layout: Layout) -> Places:
    """By name, with the head's equator at a radius of 1. Empty if too few places are known."""
    if (head := head_model(layout)) is None:
        return {}
    x, y, z = head.electrodes.T
    flat = np.arctan2(np.hypot(x, y), z) / (np.pi / 2) * np.exp(1j * np.arctan2(y, x))
    names = (layout.names[column] for column in layout.eeg)
    return {name: at for name, at in zip(names, flat.tolist(), strict=True) if np.isfinite(at)}


def draw_head(
    axes: Axes, places: Places, values: Mapping[str, float], **colouring: Any
) -> QuadContourSet:
    """Some of the `values` must have a place. `colouring` goes to `contourf`."""
    names = [name for name in values if name in places]
    at, known = np.array([places[n] for n in names]), np.array([values[n] for n in names])
    radius = max(np.abs(at).max(), 1) + REACH
    steps = np.linspace(-radius, radius, GRID)
    # Cones that pass through the values, about their mean.
    apart = np.abs(at[:, None] - at) - SMOOTHING * np.eye(len(at))
    weights = np.linalg.solve(apart, known - known.mean())
    surface = np.abs((steps + 1j * steps[:, None])[..., None] - at) @ weights + known.mean()
    filled = axes.contourf(steps, steps, surface.clip(known.min(), known.max()), **colouring)
    filled.set_clip_path(_known_area(at), axes.transData)
    axes.add_patch(Circle((0, 0), radius, fill=False, color=INK, lw=0.9))
    nose = radius * np.array([[-0.13, 0, 0.13], [0.99, 1.14, 0.99]])
    axes.plot(*nose, color=INK, lw=0.9)
    axes.plot(
        at.real, at.imag, ".", color=INK, ms=min(axes.bbox.width / 14 / np.sqrt(len(at)), 4), mew=0
    )
    axes.set(aspect="equal", xlim=(-1.05 * radius, 1.05 * radius))
    axes.set_ylim(-1.05 * radius, 1.17 * radius)
    axes.set_axis_off()
    return filled


def _known_area(at: np.ndarray) -> Path:
    """A disc around each electrode, and all between them if there are enough."""
    rims = at[:, None] + REACH * np.exp(1j * np.linspace(0, 2 * np.pi, 24))
    discs = np.stack([rims.real, rims.imag], axis=-1)
    if len(at) < LEAST_FILLED:
        return Path.make_compound_path(*map(Path, discs))
    points = np.concatenate(discs)
    return Path(points[ConvexHull(points).vertices])
