"""Correcting a scan whose volumes come at uneven times. Times are in output samples."""

from __future__ import annotations

import math

import numpy as np

from quietbore.artifacts.gradient.bursts import MAX_GAP_SECONDS
from quietbore.artifacts.gradient.live.correction import CycleCorrection
from quietbore.artifacts.gradient.live.decimation import RackDecimator
from quietbore.artifacts.gradient.live.run_log import RunLog
from quietbore.artifacts.gradient.live.scan_stop import ScanStopDetector
from quietbore.artifacts.gradient.live.update import Prediction, VolumeModel
from quietbore.artifacts.gradient.period import HIGH_BAND_DELAY, high_band
from quietbore.core.block import Samples
from quietbore.core.ring import RingBuffer
from quietbore.dsp.interpolate import interpolate_periodic

ALIGNED_SAMPLES = 16  # at a volume's start, with each of which its onset is refined
ONSET_ERROR = 0.5  # input samples, of an onset that is taken from its first edge
MAX_MISFIT = 0.1  # of the power of those samples; more is another sequence
SLOPE_STEP = 0.01


class GatedCorrection:
    """Waits for each volume's first edge, which shows at the input rate before it is decimated.

    Parameters
    ----------
    model
        The first, learnt from volumes of which the last began at `onset`. It may be replaced.
    history
        The raw samples up to those that are being corrected.
    edges
        The raw slopes at the input rate.
    decimator
        What relates the two.
    log
        Takes each volume's onset.

    Attributes
    ----------
    has_ended
        Whether the scan has stopped, or another sequence has begun.
    """

    def __init__(
        self,
        model: VolumeModel,
        onset: float,
        history: RingBuffer,
        edges: ScanStopDetector,
        decimator: RackDecimator,
        log: RunLog,
    ) -> None:
        self.model, self.has_ended = model, False
        self._onsets: list[float] = []  # of the volumes that the template has yet to take
        self._history, self._edges, self._horizon = history, edges, decimator.horizon
        self._step = step = decimator.step
        self._rate, self._log = decimator.output_rate, log
        first, stop = round(onset * step), round((onset + len(model.artifact)) * step)
        self._threshold, first_edge, last_edge = edges.volume_edges(first, stop)
        self._lead = first_edge - onset * step  # in input samples, like the next two
        self._active = last_edge - first_edge + math.ceil(step)
        self._searched = first_edge + self._active
        self._used, self._onset, self._guess = model, onset, onset
        self._aligned_at = 0
        self._correction: CycleCorrection | None = None
        # A volume that began while the model was being made is joined midway.
        while (edge := self._edge_before(self._horizon(history.stop - 1) + 1)) is not None:
            self._begin(edge, history.stop)

    @property
    def stop(self) -> int:
        """Where the latest volume ends."""
        return math.floor(self._onset) + len(self._used.artifact)

    def take_onsets(self, stop: int) -> list[float]:
        """Of the volumes that have ended by `stop` since the last call."""
        count = sum(onset + len(self.model.artifact) < stop for onset in self._onsets)
        taken, self._onsets = self._onsets[:count], self._onsets[count:]
        return taken

    def unchanged_until(self, start: int, stop: int) -> int:
        """The sample up to which `correct` can take them at once."""
        if (edge := self._edge_before(self._horizon(stop - 1) + 1)) is not None:
            stop = next(n for n in range(start, stop) if self._horizon(n) >= edge)
            if stop == start:
                self._begin(edge, start)
        if start < self._aligned_at:
            return start + 1
        limit = self.stop if start < self.stop else self.stop + round(MAX_GAP_SECONDS * self._rate)
        self.has_ended |= start >= limit
        return stop if self.has_ended else min(stop, limit)

    def correct(self, start: int, raw: Samples) -> Samples | None:
        """`raw` less the artifact, or None between volumes."""
        if start >= self.stop:
            return None
        if start < self._aligned_at:
            return raw - self._align(start, raw)
        if self._correction is None:
            first, used = math.ceil(self._onset), self._used
            positions = np.arange(first, self.stop, dtype=float) - self._onset
            artifact, waveforms = (
                interpolate_periodic(each, positions) for each in (used.artifact, used.waveforms)
            )
            prediction = Prediction(used.template, first, artifact, waveforms, used.noise)
            self._correction = CycleCorrection(
                prediction, self._history, self._rate, track_gain=True
            )
        return self._correction.correct(start, raw)

    def _edge_before(self, stop: int) -> int | None:
        edge = self._edges.first_edge(self._searched, stop, self._threshold)
        self._searched = max(self._searched, stop if edge is None else edge)
        return edge

    def _begin(self, edge: int, now: int) -> None:
        self._used, self._correction = self.model, None
        self._onset = self._guess = (edge - self._lead) / self._step
        self._searched, self._aligned_at = edge + self._active, now + ALIGNED_SAMPLES
        self._log.add_onset(self._onset / self._rate)

    def _align(self, now: int, raw: Samples) -> Samples:
        """Refine the onset with this one sample, by a Gauss-Newton step. Returns its artifact."""
        first = max(math.floor(self._guess) - HIGH_BAND_DELAY, now - 2 * ALIGNED_SAMPLES)
        observed, used = np.vstack([self._history.read(first, now), raw]), self._used
        positions = np.arange(first, now + 1) - self._onset
        both = interpolate_periodic(used.artifact, np.r_[positions, positions + SLOPE_STEP])
        artifact, later = np.vsplit(both, 2)
        slopes = (later - artifact) / SLOPE_STEP
        errors, weights = (high_band(each) / used.noise for each in (observed - artifact, slopes))
        prior = (self._step / ONSET_ERROR) ** 2
        shift = np.vdot(weights, errors) + prior * (self._onset - self._guess)
        shift = float(np.clip(-shift / (np.vdot(weights, weights) + prior), -0.5, 0.5))
        self._onset += shift
        if now + 1 == self._aligned_at:
            self._onsets.append(self._onset)
            # A volume that is joined midway may be silent just here.
            power = np.sum((high_band(artifact) / used.noise) ** 2 + 10 / MAX_MISFIT, axis=0)
            self.has_ended |= bool(np.median(np.sum(errors**2, axis=0) / power) > MAX_MISFIT)
        return np.asarray(artifact[-1] - shift * slopes[-1])
