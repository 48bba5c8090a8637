"""The cleaned stream and its markers, on the Lab Streaming Layer."""

from __future__ import annotations

import os
import socket
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import quietbore
from quietbore.config.stream import LOOPBACK, StreamSettings
from quietbore.core.block import Block
from quietbore.core.events import Marker
from quietbore.core.layout import Layout
from quietbore.util.errors import QuietboreError

BUFFER_SECONDS = 30  # for each client; a slower one loses its oldest samples
LINGER_SECONDS = 0.3  # liblsl drops what it has not sent when an outlet closes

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


class LslOutlet:
    """Two streams. liblsl reads its configuration once, so this must be the process's first use."""

    name = "LSL"

    def __init__(self, layout: Layout, settings: StreamSettings) -> None:
        self._rate, name = layout.rate, settings.lsl_name
        local = settings.lsl_scope == "machine"
        with tempfile.TemporaryDirectory() as folder:
            if local:
                configuration = Path(folder, "lsl_api.cfg")
                configuration.write_text(THIS_MACHINE_ONLY)
                os.environ["LSLAPICFG"] = str(configuration)
            before = _descriptors()
            try:
                self._open(layout, name)
            except (OSError, RuntimeError) as error:
                raise QuietboreError(f"cannot start LSL: {error}") from error
        reach = "on the network"
        if local:
            shut = _keep_to_loopback(_descriptors() - before)
            reach = "on this machine only" if shut else "announced on this machine only"
        self.address = f"the streams {name!r} and {name + '-Markers'!r}, {reach}"
        self._last = -np.inf

    def send(self, block: Block, markers: list[Marker], time: float, delay: float) -> None:
        time += self._clock_offset
        for kind, description, position in markers:
            # A bad stretch is one of filtered samples, so it takes their stamps.
            at = time + (position - block.start) / self._rate - delay * kind.startswith("BAD_")
            self._markers.push_sample([f"{kind}/{description}"], at)
        first = max(time - delay, self._last + 0.5 / self._rate)  # stamps never run backwards
        self._last = first + (len(block) - 1) / self._rate
        self._eeg.push_chunk(np.ascontiguousarray(block.samples, np.float32), self._last)

    def close(self) -> None:
        if self._eeg.have_consumers():
            time.sleep(LINGER_SECONDS)
        del self._eeg, self._markers

    def _open(self, layout: Layout, name: str) -> None:
        import pylsl

        source = f"quietbore-{socket.gethostname()}-{name}"
        eeg = pylsl.StreamInfo(name, "EEG", len(layout.names), layout.rate, "float32", source)
        _describe(eeg.desc(), layout)
        self._eeg = pylsl.StreamOutlet(eeg, max_buffered=BUFFER_SECONDS)
        markers = pylsl.StreamInfo(
            f"{name}-Markers", "Markers", 1, 0, "string", f"{source}-markers"
        )
        self._markers = pylsl.StreamOutlet(markers)
        self._clock_offset = pylsl.local_clock() - time.perf_counter()


def _descriptors() -> set[int]:
    return {int(path.name) for path in Path("/proc/self/fd").glob("*") if path.is_socket()}


def _keep_to_loopback(descriptors: set[int]) -> bool:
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


def _describe(description: Any, layout: Layout) -> None:
    channels = description.append_child("channels")
    for column, label in enumerate(layout.names):
        kind = "EEG" if column in layout.eeg else "ECG" if column == layout.ecg else "misc"
        channel = channels.append_child("channel")
        for key, value in ("label", label), ("unit", "microvolts"), ("type", kind):
            channel.append_child_value(key, value)
    acquisition = description.append_child("acquisition")
    acquisition.append_child_value("manufacturer", "Quietbore")
    acquisition.append_child_value("version", quietbore.__version__)
