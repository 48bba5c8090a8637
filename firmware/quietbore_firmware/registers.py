"""The microcontroller's registers."""

from quietbore_firmware import wire


class Registers:
    """`values` maps an address to its content. The host's writes go through `write`."""

    def __init__(self) -> None:
        self.values = {wire.MCU_VERSION: wire.VERSION}
        for address in wire.STATUS_REGISTERS:
            self.values[address] = 0
        for address, (_, _, default) in wire.SETTINGS.items():
            self.values[address] = default

    def write(self, address: int, value: int) -> int:
        """Store the value if it is allowed, and return the Result."""
        if address not in self.values:
            return wire.UNKNOWN
        if address not in wire.SETTINGS:
            return wire.READ_ONLY
        low, high, _ = wire.SETTINGS[address]
        if not low <= value <= high:
            return wire.OUT_OF_RANGE
        self.values[address] = value
        return wire.OK
