"""Keeping liblsl to this machine."""

from __future__ import annotations

import contextlib
import os
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path

from quietbore.config.stream import LOOPBACK

OWN_SOURCE = "quietbore-"  # begins the source id of each stream of cleaned EEG, and of its markers

# With no configuration, liblsl announces itself to the whole site.
THIS_MACHINE_ONLY = f"""\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = {LOOPBACK}
MachineAddresses = {{{LOOPBACK}}}
AddressesOverride = {{{LOOPBACK}}}
Interfaces = {{{LOOPBACK}}}
[lab]
KnownPeers = {{{LOOPBACK}}}
[log]
level = -2
"""


@contextlib.contextmanager
def this_machine_only() -> Iterator[None]:
    """liblsl reads its configuration once, so the process's first use of it must lie within."""
    before = os.environ.get("LSLAPICFG")
    with tempfile.TemporaryDirectory() as folder:
        configuration = Path(folder, "lsl_api.cfg")
        configuration.write_text(THIS_MACHINE_ONLY)
        os.environ["LSLAPICFG"] = str(configuration)
        try:
            yield
        finally:
            del os.environ["LSLAPICFG"]
            os.environ.update({} if before is None else {"LSLAPICFG": before})


def socket_descriptors() -> set[int]:
    return {int(path.name) for path in Path("/proc/self/fd").glob("*") if path.is_socket()}


def keep_to_loopback(descriptors: set[int]) -> bool:
    """However it is configured, liblsl listens on every interface. Linux can shut the others."""
    try:
        for descriptor in descriptors:
            link = socket.socket(fileno=descriptor)
            try:
                link.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
            except OSError:
                if link.getsockname()[0] != LOOPBACK:
                    raise
            finally:
                link.detach()
    except OSError:
        return False
    return bool(descriptors)
