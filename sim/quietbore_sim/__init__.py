"""A simulated scanner, subject and rack."""

__all__: list[str] = []
