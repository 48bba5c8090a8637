"""The error that users are meant to read."""


class QuietboreError(Exception):
    """Bad input or a failed device. The message names the cause and, if known, the fix."""
