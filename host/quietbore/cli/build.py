"""`quietbore build`: the bitstream, the firmware bundle and their report."""

import time
from pathlib import Path

import click

from quietbore.cli import options


@click.command()
@click.option(
    "--board", required=True, metavar="BOARD", help="ulx3s-85f (256 channels) or ulx3s-25f (64)."
)
@options.output("DIR", "The folder to write to.")
@click.option(
    "--seed",
    type=click.IntRange(1, 2**31 - 1),
    default=1,
    metavar="N",
    help="The placer's seed. Change it if timing fails.",
)
@options.overwrite
def build(board: str, output: Path, seed: int, overwrite: bool) -> None:
    """Build the FPGA's bitstream and the Pico's firmware. It takes some minutes."""
    from quietbore.cli.display import say
    from quietbore_boards import tools

    tools.require(*tools.BUILD_PACKAGES)
    from quietbore_boards.boards import find_board
    from quietbore_boards.build import build_rack

    chosen = find_board(board)
    started = time.monotonic()

    def announce(step: str) -> None:
        say(f"{time.monotonic() - started:4.0f} s", step)

    report = build_rack(chosen, output, seed=seed, overwrite=overwrite, announce=announce)
    say("Board", f"{chosen.name}, {chosen.size.channels} channels")
    for name, clock in report["clocks"].items():
        say(f"Clock {name}", "{constraint_mhz:g} MHz, good to {fmax_mhz:.1f} MHz".format(**clock))
    for name, count in report["size"].items():
        say(f"Used {name.replace('_', ' ')}", "{used} of {available}".format(**count))
    say("Wrote", str(output))
