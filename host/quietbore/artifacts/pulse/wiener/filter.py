"""The correction that fits the Wiener filter, and runs it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from quietbore.artifacts.pulse.correction import UpdateContext
from quietbore.artifacts.pulse.cycles import Cycle
from quietbore.artifacts.pulse.spatial import Channels, Matrix, RefittedFilter
from quietbore.artifacts.pulse.wiener.design import Design, design_filter
from quietbore.artifacts.pulse.wiener.dipole_scan import DipoleScan, ScanWindow
from quietbore.artifacts.pulse.wiener.laguerre import LaguerreBank
from quietbore.artifacts.pulse.wiener.model import (
    SignalModel,
    artifact_maps,
    fit_model,
)
from quietbore.artifacts.pulse.wiener.sources import (
    REFERENCE_POWER,
    eye_fields,
    local_fields,
    measured_sources,
    source_covariance,
)
from quietbore.artifacts.pulse.wiener.spectra import WIDTHS_HZ, Spectra, measure
from quietbore.core.block import Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.layout import Layout
from quietbore.dsp.head_model import MIN_ELECTRODES, HeadModel

# Live, the scan needs a moment to see an event. Meanwhile the estimate is held, if the signal leaps
# with this many times its usual power. More lets the filter bite into spikes; less, artifact pass.
MAX_LEAP = 40.0
REFIT_SHARE = 0.2  # of the training data must be new; refitting sooner changes little
FEW_CHANNELS = 8  # with so few, a beat of twice the usual power is easily taken for an event
SCAN_PRIOR_WEIGHT = 0.05  # more trusts the head model's maps less, and finds fewer deep events


class WienerFilter(RefittedFilter["WienerFit"]):
    """Removes what average subtraction leaves, from the first few beats on.

    Parameters
    ----------
    layout
        The rate and channels.
    count
        How many maps to act on, or None to choose.
    keep_eeg
        As `design_filter` takes it.
    training
        Seconds of heart cycles for each fit.
    live
        Whether the filter must be causal. If not, its estimates trail by `lag`.
    """

    # The scan exempts a burst on one electrode, so blinks need not cost the frontal channels.
    min_valid_share, failure_cycles, return_seconds = 0.6, 5, 2.0

    def __init__(
        self, layout: Layout, count: int | None, *, keep_eeg: float, training: float, live: bool
    ) -> None:
        super().__init__(layout, preparation=0, training=training, refit=0)
        self._count, self._keep_eeg = count, keep_eeg
        self.window = ScanWindow.of(layout.rate, live=live)
        history = self.window.length + 2 * self.window.hop
        self.bank = LaguerreBank(layout.rate, len(layout.eeg), history, live=live)
        self.lag = self.bank.lag
        self._beats = deque([-math.inf], maxlen=16)  # as far back as the lag reaches
        self._latencies: deque[float] = deque(maxlen=15)

    def update(self, context: UpdateContext) -> None:
        beat = -math.inf if context.beat is None else context.beat
        if beat > self._beats[-1]:
            self._latencies.append((context.position - beat) / self.rate)
        while self._beats and self._beats[-1] >= beat:  # it was withdrawn
            self._beats.pop()
        self._beats.append(beat)
        seconds = sum(len(cycle.samples) for cycle in context.cycles) / self.rate
        self._refit_seconds = REFIT_SHARE * min(seconds, self._training)
        super().update(context)

    def estimate(self, start: int, samples: Samples) -> Samples:
        return super().estimate(start, self.bank.process(samples))

    def event_beats(self) -> frozenset[float]:
        """The beats whose cycles the latest fit found to hold a brain event."""
        return self._fits[0][0].event_beats if self._fits else frozenset()

    def ages(self, start: int, count: int) -> Samples:
        """Samples since the last beat, for the estimates that the input from `start` on gives."""
        first = start - self.lag
        if self._beats[-1] <= first:
            return np.asarray(np.arange(count, dtype=float) + (first - self._beats[-1]))
        samples, beats = np.arange(first, first + count), np.array([-math.inf, *self._beats])
        return np.asarray(samples - beats[np.searchsorted(beats, samples, "right") - 1])

    def diagnostics(self) -> Diagnostics:
        found = super().diagnostics()
        if self._fits and self._fits[0][0].components and self._head is None:
            found.warnings.append(
                "The electrodes have neither positions nor standard names, so the pulse filter had "
                "no head model, and may distort deep sources more. Give their 10-10 names in "
                "channels.names."
            )
        return found

    def _prepare_fit(self) -> None:
        self._latency = float(np.median(self._latencies or [0]))

    def _fit(self, cycles: Sequence[Cycle], channels: Channels) -> WienerFit:
        spectra = measure(cycles, channels, self.rate, self._latency)
        maps = artifact_maps(spectra, self._count)
        basis = spectra.basis
        if not maps.size:
            return WienerFit(self, channels, spectra, maps, None, None)
        head = self._head and self._head.pick(channels)
        if head and head.placed.sum() < MIN_ELECTRODES:
            head = None
        sources = basis.T @ source_covariance(head) @ basis if head else measured_sources(spectra)
        reference = math.sqrt(REFERENCE_POWER) * basis.sum(axis=0)
        dipoles = basis.T @ head.source_maps() if head else sources[:, :0]
        model = fit_model(
            spectra, maps, sources, dipoles, reference, vibrations=self._count is None
        )
        design = design_filter(
            model, spectra, self.bank, self.rate, self._keep_eeg, placed=bool(head)
        )
        return WienerFit(
            self, channels, spectra, model.maps, design, self._scan(spectra, model, head)
        )

    def _scan(self, spectra: Spectra, model: SignalModel, head: HeadModel | None) -> DipoleScan:
        basis = spectra.basis
        brain = basis @ np.tensordot(WIDTHS_HZ, model.brain, 1) @ basis.T
        # An electrode's pop is exempt too, or the filter would copy it to the others.
        electrodes = local_fields(basis.T, brain)
        if head:
            sources = np.tensordot(basis.T, np.hstack([head.lead_field, eye_fields(head)]), 1)
            ignored = np.column_stack([basis.sum(axis=0), basis[~head.placed].T])
        else:  # the EEG's own fields round each electrode stand in for dipoles
            sources, ignored = local_fields(basis.T @ brain, brain), basis.T[:, :0]
        # What was measured on few samples is filled out by the model.
        lack = basis.shape[1] / spectra.degrees_of_freedom[:, None, None]
        background = spectra.varying + lack * model.brain + SCAN_PRIOR_WEIGHT * model.prior
        # A large beat must not pass for an event, so the artifact counts as it is at its peak.
        peak = (1 + FEW_CHANNELS / basis.shape[1]) * spectra.profile.max()
        background += (peak - 1) * model.artifact
        return DipoleScan(self.window, np.hstack([sources, electrodes]), background, ignored)

    def _decisions(self, fit: WienerFit, channels: Channels) -> dict[str, Any]:
        maps = (fit.patterns * math.sqrt(len(channels))).round(2).tolist()
        return {
            "eeg_kept": round(fit.eeg_kept, 3),
            "component_maps": dict(zip(self._names[channels].tolist(), maps, strict=True)),
        }


class WienerFit:
    """One fit, running on the outputs of the owner's bank."""

    def __init__(
        self,
        owner: WienerFilter,
        channels: Channels,
        spectra: Spectra,
        maps: Matrix,
        design: Design | None,
        scan: DipoleScan | None,
    ) -> None:
        self._bank, self._window = owner.bank, owner.window
        self._ages, basis = owner.ages, spectra.basis
        self.event_beats = spectra.event_beats
        self._basis, self._design, self._scan = basis, design, scan
        self.patterns = basis @ maps
        self.components = maps.shape[1]
        self.eeg_kept = design.eeg_kept if design else 1.0
        self.removal = basis @ (design.mean_weights if design else maps) @ self.patterns.T
        self._usual: Matrix = np.zeros(0)
        if design:
            self._usual = (basis @ design.weights).reshape(-1, 2 * self.components)
        # The courses before this hop, and now.
        self._held = self._latest = np.zeros(2 * self.components)
        self._recent: dict[int, Matrix] = {}
        self._exempt = np.zeros(0), self._usual  # the last event's filters, and the weights for it
        phases = np.arange(owner.window.hop)[:, None]
        self._fade_out = np.maximum(1 - (phases + 1) / owner.window.fade, 0)
        self._profile_ages = np.arange(len(design.systole) if design else 0, dtype=float)
        # From all the bank's channels, so that those in use need not be picked out each time.
        self._projection = np.zeros((owner.bank.input.rows.shape[1], basis.shape[1]))
        self._projection[channels] = basis
        self._leap_whitener = self._projection @ scan.leap_whitener if scan else np.zeros(0)

    def estimate(self, start: int, outputs: Samples) -> Samples:
        """`outputs` are the bank's latest, of shape (time, filter, channel)."""
        if not (self._design and self._scan):
            return np.zeros((len(outputs), len(self.patterns)))
        courses = np.zeros((len(outputs), 2 * self.components))
        hop, first = self._window.hop, self._bank.input.stop - self._bank.lag - len(outputs)
        rows, row = outputs.reshape(len(outputs), -1), max(-first, 0)
        while row < len(rows):
            number, phase = divmod(first + row, hop)
            part = slice(row, min(row + hop - phase, len(rows)))
            if number + 1 not in self._recent:
                self._recent = {n: self._weights(n) for n in (number, number + 1)}
            before, after = self._recent.values()
            found = rows[part] @ after
            if after is not before and phase + 1 < self._window.fade:
                found += self._fade_out[phase:][: len(found)] * (rows[part] @ before - found)
            if not self._bank.lag:
                self._held = self._held if phase else self._latest
                following = self._unsurprised(number, first + row, first + part.stop)
                found = self._held + following * (found - self._held)
                self._latest = found[-1]
            courses[part], row = found, part.stop
        profile = self._design.systole  # past its end a beat is overdue, and may be passing whole
        systole = np.interp(self._ages(start, len(rows)), self._profile_ages, profile, right=1)
        low, high = courses[:, : self.components], courses[:, self.components :]
        return np.asarray((low + systole[:, None] * (high - low)) @ self.patterns.T)

    def _unsurprised(self, number: int, first: int, stop: int) -> Samples:
        """Near 1, unless the signal has leapt since the scan for hop `number` last saw it."""
        seen = (number - 1) * self._window.hop
        leaps = self._bank.input.read(first, stop) - self._bank.input.read(seen, seen + 1)
        sizes = np.square(leaps @ self._leap_whitener).sum(axis=1, keepdims=True)
        return np.asarray(MAX_LEAP**2 / (MAX_LEAP**2 + sizes * sizes))

    def _weights(self, number: int) -> Matrix:
        """For the start of hop `number`, with any event in its window exempt."""
        if number in self._recent:
            return self._recent[number]
        assert self._design and self._scan
        stop = number * self._window.hop + self._window.reach
        kernel, length = self._window.kernel, self._window.length
        bins = kernel.reshape(-1, length) @ self._bank.input.read(stop - length, stop)
        event = self._scan.event((bins @ self._projection).reshape(len(kernel), 2, -1))
        if event is None:
            return self._usual
        if event[0] is not self._exempt[0]:  # a plain event's source stays for many hops
            exempt = (self._basis @ event[0]) @ (event[1].T @ self._design.weights)
            self._exempt = event[0], self._usual - exempt.reshape(self._usual.shape)
        return self._exempt[1]
