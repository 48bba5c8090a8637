"""The addresses that `record --from` takes."""

from __future__ import annotations

import contextlib
import socket
from dataclasses import replace
from urllib.parse import urlsplit

from quietbore.config.stream import LOOPBACK, RDA_PORT, SPARE_RDA_PORT, StreamSettings
from quietbore.sources.amplifier.link import Link
from quietbore.sources.amplifier.rda import RdaLink
from quietbore.util.errors import QuietboreError

_FORMS = "give rda://HOST, rda://HOST:PORT or lsl://NAME"


def link_to(address: str, settings: StreamSettings) -> Link:
    """The link to that amplifier, not yet started."""
    scheme, separator, rest = address.partition("://")
    if separator and scheme.lower() == "lsl":
        try:
            from quietbore.sources.amplifier.lsl import LslLink
        except (OSError, RuntimeError) as error:  # liblsl did not load
            raise QuietboreError(f"cannot start LSL: {error}") from error
        return LslLink(address, rest, anywhere=settings.lsl_search == "network")
    if not separator or scheme.lower() != "rda":
        raise QuietboreError(f"{address!r} is not an amplifier's address; {_FORMS}")
    try:
        parts = urlsplit(address)
        host, port = parts.hostname or LOOPBACK, parts.port
    except ValueError as error:
        raise QuietboreError(f"{address!r} has a wrong host or port; {_FORMS}") from error
    if port == 0 or parts.path.strip("/") or parts.query or parts.username:
        raise QuietboreError(f"{address!r} has a wrong host or port; {_FORMS}")
    return RdaLink(address, host, port or RDA_PORT)


def beside(link: Link, settings: StreamSettings) -> StreamSettings:
    """With our RDA server off the port of a Recorder on this machine, which may need it again."""
    taken = {RDA_PORT}  # Recorder may feed an LSL stream too
    if isinstance(link, RdaLink):
        taken = {RDA_PORT, link.port} if _is_this_machine(link.host) else set()
    if settings.rda_port not in taken:
        return settings
    return replace(settings, rda_port=0 if SPARE_RDA_PORT in taken else SPARE_RDA_PORT)


def _is_this_machine(host: str) -> bool:
    """Only the machine's own addresses can be bound."""
    with contextlib.suppress(OSError, UnicodeError):
        for family, kind, _, _, address in socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM):
            with contextlib.suppress(OSError), socket.socket(family, kind) as probe:
                probe.bind(address)
                return True
    return False
