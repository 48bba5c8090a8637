"""Finding runs whose volumes come at uneven times, with silence between. Times are in samples."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.gradient.bursts import MAX_GAP_SECONDS, is_uneven, volume_spans
from quietbore.artifacts.gradient.offline.alignment import (
    MIN_CORRELATION,
    MIN_VOLUMES,
    Run,
    VolumeAligner,
)
from quietbore.artifacts.gradient.offline.disk import release_pages
from quietbore.artifacts.gradient.period import has_gradient_axes, high_band
from quietbore.artifacts.gradient.residue import MAX_ANY_MICROVOLTS, MIN_RATE, fast_band
from quietbore.core.block import Samples
from quietbore.core.columns import spread
from quietbore.core.spans import true_spans
from quietbore.dsp.decimate import REACH
from quietbore.dsp.interpolate import SHIFT_KERNEL, resample
from quietbore.dsp.vibration import resembles_vibration

CHUNK = 20_000
PROBES = 6  # channels
MIN_EDGE_MICROVOLTS, MIN_EDGE_SHARE = 40.0, 1 / 16  # of the strongest edges
EDGE_TOLERANCE = 3  # by which a volume's first edge shows sooner or later
MIN_FAST_SAMPLES = 16  # in a volume; decimation spreads one edge over fewer
MAX_MISMATCH = 0.05  # of a typical volume with the others; noise and junk do not repeat so well
TAIL_SECONDS = 0.08  # after a volume's last strong edge, in which its last slice may be read out
LEAD = math.ceil(REACH) + EDGE_TOLERANCE  # before that edge, into which decimation spreads it


def gated_runs(samples: Samples, columns: list[int], rate: float) -> Iterator[Run]:
    """In order of time. `columns` are those that show the artifact."""
    probes = spread(columns, PROBES)
    spans = volume_spans(_edges(samples, probes), rate)
    aligner = VolumeAligner(samples)
    while len(spans) >= MIN_VOLUMES:
        pauses = np.flatnonzero(spans[1:, 0] - spans[:-1, 1] > MAX_GAP_SECONDS * rate)
        series = spans[: pauses[0] + 1 if len(pauses) else None]
        run = _run_of(aligner, series, columns, rate) if is_uneven(series[:, 0], rate) else None
        if run is None:
            spans = spans[len(series) :]
            continue
        # Another sequence may have come first, with hardly a pause.
        if (earlier := int(np.sum(series[:, 1] < run.start))) >= MIN_VOLUMES:
            yield from filter(None, [_run_of(aligner, series[:earlier], columns, rate)])
        yield run
        spans = spans[spans[:, 0] > run.stop - SHIFT_KERNEL.reach]


def _edges(samples: Samples, probes: list[int]) -> NDArray[np.intp]:
    """The spans, as rows of a first and a stop, in which gradients switch."""
    sizes = np.zeros(len(samples), np.float32)
    for first in range(0, len(samples) - 3, CHUNK):
        fast = np.abs(high_band(samples[first : first + CHUNK + 3, probes]))
        sizes[first + 2 :][: len(fast)] = np.median(fast, axis=1)
        release_pages()
    strong = sizes[sizes > MIN_EDGE_MICROVOLTS]
    if not len(strong):
        return np.zeros((0, 2), np.intp)
    limit = max(MIN_EDGE_SHARE * float(np.quantile(strong, 0.9)), MIN_EDGE_MICROVOLTS)
    return np.array(true_spans(sizes > limit), np.intp)


def _run_of(
    aligner: VolumeAligner, spans: NDArray[np.intp], columns: list[int], rate: float
) -> Run | None:
    """The volumes that are like a typical short span. A longer one holds several in a row."""
    whole = spans[(spans[:, 0] > LEAD) & (spans[:, 1] < len(aligner.samples) - TAIL_SECONDS * rate)]
    lengths = whole[:, 1] - whole[:, 0]
    alike = np.sum(np.abs(lengths[:, None] - np.unique(lengths)) <= EDGE_TOLERANCE, axis=0)
    if alike.max(initial=0) < 2:
        return None
    active = int(np.unique(lengths)[np.argmax(alike >= max(alike.max() / 2, 2))])
    typical = whole[np.abs(lengths - active) <= EDGE_TOLERANCE, 0]
    reference = resample(aligner.samples, typical[len(typical) // 2] - LEAD, active + 2 * LEAD)
    shown = reference[:, columns]
    # Heartbeats, spikes and stimuli repeat at uneven times too, but hold no train of fast edges.
    fast = np.median(np.abs(fast_band(shown, rate)), axis=1) > MAX_ANY_MICROVOLTS
    if rate < MIN_RATE or fast.sum() < MIN_FAST_SAMPLES:
        return None
    matches = []
    for first, stop in spans.tolist():
        # Volumes in a row share the silence that is left over.
        count = max((stop - first + EDGE_TOLERANCE) // active, 1)
        slack = min(max(stop - first - count * active, 0), active // 4) / 2
        onset, reach = float(first - LEAD), EDGE_TOLERANCE
        for _ in range(count):
            release_pages()
            match = aligner.match(reference, onset, reach)
            if match is None or match.correlation < MIN_CORRELATION:
                break
            matches.append(match)
            onset, reach = match.onset + active + slack, math.ceil(slack) + EDGE_TOLERANCE
    onsets = np.array([match.onset for match in matches])
    if len(matches) < MIN_VOLUMES or not is_uneven(onsets, rate):
        return None
    mismatch = 1 - np.median([match.correlation for match in matches]) ** 2
    if mismatch > MAX_MISMATCH or resembles_vibration(shown, rate):
        return None
    pair = (resample(aligner.samples, onset, len(shown))[:, columns] for onset in onsets[:2])
    if not has_gradient_axes(*pair):
        return None
    start = max(math.floor(onsets[0]) - SHIFT_KERNEL.reach, 0)
    duration = len(reference) + round(TAIL_SECONDS * rate)
    stop = min(math.ceil(onsets[-1]) + duration + SHIFT_KERNEL.reach, len(aligner.samples))
    period = float(np.mean(np.diff(onsets)))
    return Run(start, stop, period, onsets, aligner.undisturbed(matches), duration)
