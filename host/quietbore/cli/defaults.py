"""`quietbore defaults`: a setup file to start from."""

import sys


def defaults() -> None:
    """Print every setting with its default and its meaning, as a setup file."""
    from quietbore.config.defaults import defaults_toml

    sys.stdout.write(defaults_toml())
