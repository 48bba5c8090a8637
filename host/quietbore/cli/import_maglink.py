"""`quietbore import-maglink`: a MagLink batch file in, a setup file out."""

from pathlib import Path

import click

from quietbore.cli import options
from quietbore.util.errors import QuietboreError


@click.command()
@click.argument("path", type=options.PATH, metavar="BATCH", help="A MagLink (Scan 4.5) batch file.")
@options.output("FILE.toml", "The setup file to write.")
@options.overwrite
def import_maglink(path: Path, output: Path, overwrite: bool) -> None:
    """Turn a MagLink batch file into a setup file, and name each line with no counterpart."""
    from quietbore.cli.display import say
    from quietbore.config.batch_file.convert import convert
    from quietbore.util.atomic import write_atomic

    conversion = convert(path)
    if output.exists() and output.samefile(path):
        raise QuietboreError(f"writing {output} would replace the batch file")
    write_atomic(output, conversion.toml(), overwrite=overwrite)
    for line, remark in conversion.remarks:
        say(f"Line {line}", remark)
    for warning in conversion.warnings:
        say("Warning", warning)
    say("Wrote", str(output))
