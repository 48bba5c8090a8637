"""Refining the rack's removal of the gradient artifact, from past samples alone."""

from quietbore.stages.gradient.live.refiner import LiveRefiner as LiveRefiner
