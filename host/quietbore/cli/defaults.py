"""`quietbore defaults`: a setup file to start from."""

import sys


def defaults() -> None:
    """Print every setting with its default and its meaning, as a setup file."""
    from importlib import resources

    sys.stdout.write(
        resources.files("quietbore.config").joinpath("defaults.toml").read_text("ascii")
    )
