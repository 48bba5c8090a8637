"""The trigger interface's PIO programs. Each drives one output, which is low until an edge."""

# `asm_pio` supplies the instructions' names while it assembles.
# ruff: noqa: F821
# mypy: disable-error-code="name-defined"

from rp2 import PIO, asm_pio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def follower(active: int) -> "Any":
    """High while the input is at the level `active`."""

    @asm_pio(sideset_init=PIO.OUT_LOW)
    def program() -> None:
        wait(1 - active, pin, 0).side(0)  # a pulse that is already under way does not count
        wrap_target()
        wait(active, pin, 0).side(0)
        wait(1 - active, pin, 0).side(1)

    return program


def one_shot(rising: bool, falling: bool) -> "Any":
    """High after each chosen edge, for one cycle more than the word that it is given.

    It looks again 8 cycles after an edge, so that a glitch is not stretched into a trigger.
    """

    @asm_pio(sideset_init=PIO.OUT_LOW)
    def program() -> None:
        pull().side(0)
        wrap_target()
        mov(x, osr).side(0)
        jmp(pin, "high").side(0)

        label("low")
        wait(1, pin, 0).side(0).delay(7)
        jmp(pin, "fire" if rising else "high").side(0)
        jmp("low").side(0)

        label("high")
        wait(0, pin, 0).side(0).delay(7)
        jmp(pin, "high").side(0)
        if not falling:
            jmp("low").side(0)

        label("fire")
        jmp(x_dec, "fire").side(1)

    return program
