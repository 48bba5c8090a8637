"""Writes the circuit's netlists, drawings, parts list and calculations."""

from pathlib import Path

import click

from quietbore.util.errors import QuietboreError
from quietbore_boards.circuit.outputs import files
from quietbore_boards.circuit.rack import Rack


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    """Write the files of a 64-channel front end into FOLDER, replacing those of the same name."""
    try:
        texts = files(Rack())
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8", newline="\n")
    except (QuietboreError, OSError) as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
