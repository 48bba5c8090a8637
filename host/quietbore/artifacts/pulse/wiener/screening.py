"""Keeping seizures, blinks and spikes out of what the filter learns.

A large event that is learnt passes for artifact, and is then removed.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.cycles import MIN_CYCLES, Cycle
from quietbore.core.block import Samples

EVENT_POWER = 5.0  # times the usual, along any axis; less leaves out large beats and alpha bursts
AXES = 16  # principal axes; weaker ones hold sensor noise
STEPS = 3  # of concentration on the most ordinary half, as in Rousseeuw's FAST-MCD


def without_events(cycles: list[Cycle]) -> list[Cycle]:
    """The cycles that hold no event; at least the most ordinary half of them."""
    least = max(len(cycles) // 2, MIN_CYCLES)
    # A channel that was zeroed for a burst would break the maps.
    if len(whole := [cycle for cycle in cycles if cycle.valid.all()]) >= least:
        cycles = whole
    if len(cycles) <= least:
        return cycles
    length = int(np.quantile([len(cycle.samples) for cycle in cycles], 0.75)) // 2
    stack = np.zeros((len(cycles), length, len(cycles[0].valid)), np.float32)
    held = np.zeros(stack.shape, bool)
    for row, cycle in enumerate(cycles):
        part = cycle.samples[::2][:length]
        stack[row, : len(part)], held[row, : len(part)] = part, cycle.valid
    # An event bends the axes that it helps to choose, so they come from the ordinary half alone.
    ordinary = np.argsort(np.einsum("ctd,ctd->c", stack, stack))[:least]
    for _ in range(STEPS):
        mean = stack[ordinary].sum(axis=0) / np.maximum(held[ordinary].sum(axis=0), 1)
        varying = (stack - mean.astype(np.float32)) * held
        slopes = np.diff(varying, axis=1) * held[:, 1:]
        ratios = np.hstack([_power_ratios(each, ordinary) for each in (varying[:, ::2], slopes)])
        ordinary = np.argsort(ratios.mean(axis=1))[:least]
    kept = np.union1d(ordinary, np.flatnonzero(ratios.max(axis=1) < EVENT_POWER))
    return [cycles[row] for row in kept]


def _power_ratios(stack: NDArray[np.float32], ordinary: NDArray[np.intp]) -> Samples:
    """Each cycle's power along each axis against the median cycle's, of shape (cycle, axis)."""
    rows = stack[ordinary].reshape(-1, stack.shape[2]).astype(float)
    variances, axes = np.linalg.eigh(rows.T @ rows)
    axes = axes[:, variances >= 1e-9 * variances[-1]][:, -AXES:]
    powers = np.sum((stack @ axes.astype(np.float32)) ** 2, axis=1)
    return np.asarray(powers / (np.median(powers, axis=0) + 1e-9))
