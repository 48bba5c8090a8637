"""`quietbore defaults`: a setup file to start from."""

import sys

import click


@click.command()
def defaults() -> None:
    """Print every setting with its default and its meaning, as a setup file."""
    from quietbore.config.defaults import defaults_toml

    # A setup file is UTF-8, whatever the code page.
    sys.stdout.buffer.write(defaults_toml().encode())
    sys.stdout.buffer.flush()
