"""Boards that the gateware is built for."""

__all__: list[str] = []
