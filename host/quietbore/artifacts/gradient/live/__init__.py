"""Causal removal of the gradient artifact, which improves on the rack's own correction."""

from quietbore.artifacts.gradient.live.decimation import retraction_stages as retraction_stages
from quietbore.artifacts.gradient.live.precompile import warm_up as warm_up
from quietbore.artifacts.gradient.live.remover import LiveGradientRemover as LiveGradientRemover
