"""The wire format and the register map. Gateware, firmware and docs all follow this package."""

from quietbore.protocol.frames import FULL_SCALE, VERSION, Flag
from quietbore.protocol.registers import Register

__all__ = ["FULL_SCALE", "VERSION", "Flag", "Register"]
