"""The FPGA's gradient canceller, bit for bit, as a host stage."""

from quietbore.stages.canceller.retract import Retract
from quietbore.stages.canceller.settings import GradientSettings
from quietbore.stages.canceller.stage import Canceller

__all__ = ["Canceller", "GradientSettings", "Retract"]
