"""Volumes that show as bursts of steep edges, with silence between. Times are in samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

JITTER_SECONDS = 0.004  # by which like gaps, or the volumes of a steady scan, seem to differ
MIN_GAP_SECONDS = 0.03  # a shorter silence lies within a slice
MAX_SLICE_GAP_SECONDS = 0.15  # a longer one lies between volumes, however often it comes
MAX_GAP_SECONDS = 10.0  # a longer one lies between runs


def volume_spans(edges: NDArray[np.intp], rate: float) -> NDArray[np.intp]:
    """Spans of `edges`, as rows of a first and a stop, joined across the silence between slices.

    That silence is the longest short one that comes far more often than volumes do.
    """
    if not len(edges):
        return edges
    gaps, tolerance = edges[1:, 0] - edges[:-1, 1], JITTER_SECONDS * rate
    limit = MIN_GAP_SECONDS * rate
    between = np.sort(gaps[gaps > limit - tolerance])
    alike = np.searchsorted(between, between + tolerance, "right")
    alike -= np.searchsorted(between, between - tolerance)
    usual = between[(alike > max(len(between) / 4, 3)) & (between < MAX_SLICE_GAP_SECONDS * rate)]
    ends = np.flatnonzero(gaps > max(limit, usual.max(initial=0) + tolerance))
    return np.column_stack([edges[np.r_[0, ends + 1], 0], edges[np.r_[ends, -1], 1]])


def is_uneven(onsets: NDArray[Any], rate: float) -> bool:
    """Whether half of the intervals differ from the one before."""
    changes = np.abs(np.diff(onsets, 2))
    return bool(len(changes) and np.median(changes) > JITTER_SECONDS * rate)


def describe_gated(onsets: Sequence[float]) -> dict[str, Any]:
    """The sidecar's entry for a run whose volumes begin at these seconds. Its TR is their mean."""
    return {
        "start_s": round(max(onsets[0], 0), 3),
        "volumes": len(onsets),
        "tr_s": round((onsets[-1] - onsets[0]) / (len(onsets) - 1), 7),
        "slices": None,
        "lost_triggers_s": [],
        "spurious_triggers_s": [],
        "gated": True,
    }
