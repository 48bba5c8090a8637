"""`quietbore import-maglink`: a MagLink batch file in, a setup file out."""

from pathlib import Path
from typing import Annotated

import typer

from quietbore.cli.options import Overwrite
from quietbore.util.errors import QuietboreError


def import_maglink(
    path: Annotated[Path, typer.Argument(metavar="BATCH", help="A MagLink (Scan 4.5) batch file.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.toml", help="The setup file to write.")
    ],
    overwrite: Overwrite = False,
) -> None:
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
