"""The trigger interface (MagLink RT manual, section 2). Once set up, it needs no Python."""

from machine import Pin
from rp2 import PIO, StateMachine

from quietbore_firmware.trigger_programs import follower, one_shot

CYCLES_PER_US = 25  # divides a Pico's 125 MHz and a Pico 2's 150; a fraction would add jitter
TOGGLE_PULSE_US = 5  # on the plain output, since an edge has no width of its own


class TriggerInterface:
    def __init__(self, ttl: int, optical: int, plain: int, stretched: int) -> None:
        # Pulled up, because an RP2350's pull-down can leave an input floating (erratum E9).
        self._inputs = Pin(ttl, Pin.IN, Pin.PULL_UP), Pin(optical, Pin.IN, Pin.PULL_UP)
        self._outputs = Pin(plain), Pin(stretched)
        self._machines = StateMachine(0), StateMachine(1)

    def configure(self, optical: int, invert: int, toggle: int, stretch_us: int) -> None:
        """Start again with both outputs low, whatever level the input is at."""
        edges = one_shot(rising=bool(toggle or not invert), falling=bool(toggle or invert))
        programs = edges if toggle else follower(1 - invert), edges
        widths = TOGGLE_PULSE_US, stretch_us
        source = self._inputs[optical]
        for machine in self._machines:
            machine.active(0)
        PIO(0).remove_program()
        for machine, program, output, width in zip(self._machines, programs, self._outputs, widths):
            machine.init(
                program,
                freq=CYCLES_PER_US * 1_000_000,
                in_base=source,
                jmp_pin=source,
                sideset_base=output,
            )
            machine.put(width * CYCLES_PER_US - 1)
            machine.active(1)
