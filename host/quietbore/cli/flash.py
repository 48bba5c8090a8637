"""`quietbore flash`: a build onto the FPGA and the Pico."""

from pathlib import Path

import click

from quietbore.cli import options


@click.command()
@click.argument("folder", type=options.PATH, metavar="DIR", help="What quietbore build wrote.")
@click.option("--only", type=click.Choice(["fpga", "pico"]), help="Program this part alone.")
@click.option(
    "--pico-port", metavar="PORT", help="The Pico's serial port, if there is more than one."
)
def flash(folder: Path, only: str | None, pico_port: str | None) -> None:
    """Program the FPGA with openFPGALoader and the Pico with mpremote."""
    from quietbore.cli.display import say
    from quietbore_boards.flash import fpga_job, pico_job
    from quietbore_boards.products import checked_files

    # Find every fault that can be found before either part is touched.
    files = checked_files(folder)
    jobs = [] if only == "pico" else [fpga_job()]
    jobs += [] if only == "fpga" else [pico_job(files, pico_port)]
    for job in jobs:
        say(job.target, "programming")
        job.run(folder)
        say(job.target, "done")
