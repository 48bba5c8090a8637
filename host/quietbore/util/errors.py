"""The error that users are meant to read."""


class QuietboreError(Exception):
    """Bad input or a failed device. The message names the cause and, if known, the fix."""


def explain(error: Exception) -> str:
    """Why something failed, in one line."""
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    return str(error) if isinstance(error, QuietboreError) else f"{type(error).__name__}: {error}"
