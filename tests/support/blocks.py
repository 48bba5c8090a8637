"""Feeding stages."""

import itertools

import numpy as np

from quietbore.core.block import Block


def run_stage(stage, whole, seed=None, longest=700):
    """A stage's joined output for one long block, cut at random places if a seed is given."""
    cuts = [0]
    rng = np.random.default_rng(seed)
    while seed is not None and cuts[-1] < len(whole):
        cuts.append(min(len(whole), cuts[-1] + int(rng.choice([0, 1, rng.integers(longest)]))))
    cuts.append(len(whole))
    outputs = []
    for number, (first, stop) in enumerate(itertools.pairwise(cuts), start=2):
        final = number == len(cuts)
        events = tuple(
            event
            for event in whole.events
            if first <= event.known < stop or (final and event.known >= stop)
        )
        raw = None if whole.raw is None else whole.raw[first:stop]
        block = Block(first, whole.samples[first:stop], whole.flags[first:stop], events, raw)
        outputs.append(stage.process(block, final=final))
    return Block.join(outputs)
