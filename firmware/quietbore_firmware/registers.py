"""The microcontroller's registers."""

from quietbore_firmware import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from quietbore_firmware.hints import Board


class Registers:
    """`values` maps an address to its content. The host's writes go through `write`."""

    def __init__(self, board: "Board") -> None:
        self._board = board
        self.values = {wire.MCU_VERSION: wire.VERSION}
        for address in wire.STATUS_REGISTERS:
            self.values[address] = 0
        for address, (_, _, default) in wire.SETTINGS.items():
            self.values[address] = default
        for address, value in board.load_settings().items():
            self.write(address, value)
        self._saved = self._settings()
        self._written = False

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
        self._written = True
        return wire.OK

    def save(self) -> None:
        """Write the settings to flash, if they differ from those in it."""
        if not self._written:
            return
        self._board.unlock_heap()
        if self._settings() != self._saved:
            self._saved = self._settings()
            self._board.save_settings(self._saved)
        self._written = False

    def _settings(self) -> dict[int, int]:
        return {address: self.values[address] for address in wire.SETTINGS}
