"""Released names at their first address."""

from quietbore.artifacts.gradient.live.retract import Retract
from quietbore.config.gradient import GradientSettings
from quietbore.rack.model.stage import Canceller

__all__ = ["Canceller", "GradientSettings", "Retract"]
