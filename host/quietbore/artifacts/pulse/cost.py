"""What a spatial filter costs the brain's signal, measured on test sources."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from quietbore.core.diagnostics import Diagnostics
from quietbore.dsp.head_model import HeadModel, lead_field

DEPTHS = {"cortical": 0.75, "deep": 0.45}  # in head radii from the centre, under each electrode


def filter_cost(
    removal: NDArray[np.float64], names: Sequence[str], head: HeadModel | None
) -> Diagnostics:
    """How much comes through, when `x @ removal` is subtracted from the channels `names`.

    A source's gain is the regression of its map after the filter on its map before, against the
    mean of the electrodes, as the mean over its orientations and for the one that fares worst.
    """
    gains = 1 - np.diag(removal)
    found = Diagnostics({"channel_gain": dict(zip(names, gains.round(3).tolist(), strict=True))})
    note = f"Pulse: a signal on one electrode keeps {_range(gains, names)}."
    if head is not None:
        placed = np.flatnonzero(head.placed)
        electrodes, under = head.electrodes[placed], [names[channel] for channel in placed.tolist()]
        passed = np.eye(len(placed)) - removal[np.ix_(placed, placed)]
        for depth, eccentricity in DEPTHS.items():
            field = lead_field(electrodes, eccentricity * electrodes).transpose(1, 0, 2)
            maps = np.linalg.qr(field - field.mean(axis=1, keepdims=True))[0]
            products = maps.transpose(0, 2, 1) @ passed @ maps
            gains = np.linalg.eigvalsh(products + products.transpose(0, 2, 1)) / 2
            for key, each in (
                ("dipole_gain", gains.mean(axis=1)),
                ("least_dipole_gain", gains[:, 0]),
            ):
                table = dict(zip(under, each.round(2).tolist(), strict=True))
                found.decisions.setdefault(key, {})[depth] = table
            note += f" A small {depth} source keeps {_range(gains.mean(axis=1), under)}."
    found.notes.append(note)
    return found


def _range(gains: NDArray[np.float64], names: Sequence[str]) -> str:
    least = names[int(gains.argmin())]
    return f"{_share(float(np.median(gains)))} (least at {least}, {_share(gains.min())})"


def _share(gain: float) -> str:
    """A filter that takes more than there is gives the signal back with its sign changed."""
    percent = round(100 * gain)
    return f"{percent}%" if percent >= 0 else f"only an upside-down copy of {-percent}% of its size"
