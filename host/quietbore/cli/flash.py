"""`quietbore flash`: a build onto the FPGA and the Pico."""

import enum
from pathlib import Path
from typing import Annotated

import typer


class Part(enum.StrEnum):
    FPGA = "fpga"
    PICO = "pico"


def flash(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What quietbore build wrote.")],
    only: Annotated[Part | None, typer.Option(help="Program this part alone.")] = None,
    pico_port: Annotated[
        str | None,
        typer.Option(metavar="PORT", help="The Pico's serial port, if there is more than one."),
    ] = None,
) -> None:
    """Program the FPGA with openFPGALoader and the Pico with mpremote."""
    from quietbore.cli.display import say
    from quietbore_boards.flash import fpga_job, pico_job
    from quietbore_boards.products import checked_files

    # Find every fault that can be found before either part is touched.
    files = checked_files(folder)
    jobs = [] if only is Part.PICO else [fpga_job()]
    jobs += [] if only is Part.FPGA else [pico_job(files, pico_port)]
    for job in jobs:
        say(job.target, "programming")
        job.run(folder)
        say(job.target, "done")
