"""Refining the rack's removal of the gradient artifact, from past samples alone."""

from quietbore.artifacts.gradient.live.refiner import LiveGradientRemover as LiveGradientRemover
