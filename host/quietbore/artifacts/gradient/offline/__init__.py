"""Offline removal of the gradient artifact, from past and future volumes."""

from quietbore.artifacts.gradient.offline.remover import GradientRemover as GradientRemover
