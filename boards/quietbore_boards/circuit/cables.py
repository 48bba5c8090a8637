"""What each conductor of the cables between boards carries, from pin 1 up.

Each kind of cable has its own number of ways, so that none fits a socket across the barrier.
"""

from collections.abc import Iterable

TO_ADC = ("CLK", "RESET", "CS", "SCLK", "DIN")


def _shielded(signals: Iterable[str], ground: str) -> tuple[str, ...]:
    return tuple(net for signal in signals for net in (signal, ground))


ANALOG = _shielded(("AVDD", "AVSS", "STAR", "REF", ""), "ISO_GND")
LINK = ("REF", "ISO_GND", "STAR", "ISO_GND")


def digital(dout: str, drdy: str) -> tuple[str, ...]:
    """From a lane board to its first module, and from each module to the next."""
    return _shielded((*TO_ADC, dout, drdy, "DVDD"), "ISO_GND")


def lane(prefix: str, dout: str, drdy: str) -> tuple[str, ...]:
    """From the hub to a lane board. It is earthed."""
    return _shielded((*(prefix + name for name in TO_ADC), dout, drdy, "3V3", "5V", "5V"), "GND")
