"""Offline removal of the gradient artifact, from past and future volumes."""

from quietbore.stages.gradient.remover import GradientRemover as GradientRemover
