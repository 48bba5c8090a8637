"""The cleaned stream and its markers, on the Lab Streaming Layer."""

from __future__ import annotations

import contextlib
import socket
import time
from collections.abc import Sequence

import numpy as np

from quietbore.config.stream import StreamSettings
from quietbore.core.block import Block
from quietbore.core.events import Marker
from quietbore.core.layout import Layout, Role
from quietbore.io.brainvision import MICROVOLTS
from quietbore.io.lsl_description import describe
from quietbore.io.lsl_scope import (
    OWN_SOURCE,
    keep_to_loopback,
    socket_descriptors,
    this_machine_only,
)
from quietbore.util.errors import QuietboreError

BUFFER_SECONDS = 30  # for each client; a slower one loses its oldest samples
LINGER_SECONDS = 0.3  # liblsl drops what it has not sent when an outlet closes


class LslOutlet:
    """Two streams. liblsl reads its configuration once, so this must be the process's first use.

    `units` has one for each channel, or none if all are microvolts.
    """

    name = "LSL"

    def __init__(self, layout: Layout, settings: StreamSettings, units: Sequence[str] = ()) -> None:
        self._rate, name = layout.rate, settings.lsl_name
        local = settings.lsl_scope == "machine"
        with this_machine_only() if local else contextlib.nullcontext():
            before = socket_descriptors()
            try:
                self._open(layout, name, units or [MICROVOLTS] * len(layout.names))
            except (OSError, RuntimeError) as error:
                raise QuietboreError(f"cannot start LSL: {error}") from error
        reach = "on the network"
        if local:
            shut = keep_to_loopback(socket_descriptors() - before)
            reach = "on this machine only" if shut else "announced on this machine only"
        self.address = f"the streams {name!r} and {name + '-Markers'!r}, {reach}"
        self._last = -np.inf

    def send(self, block: Block, markers: list[Marker], time: float, delay: float) -> None:
        time += self._clock_offset
        for kind, description, position, _ in markers:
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

    def _open(self, layout: Layout, name: str, units: Sequence[str]) -> None:
        import pylsl

        source = f"{OWN_SOURCE}{socket.gethostname()}-{name}"
        eeg = pylsl.StreamInfo(name, "EEG", len(layout.names), layout.rate, "float32", source)
        describe(eeg, layout.names, _roles(layout), units)
        self._eeg = pylsl.StreamOutlet(eeg, max_buffered=BUFFER_SECONDS)
        markers = pylsl.StreamInfo(
            f"{name}-Markers", "Markers", 1, 0, "string", f"{source}-markers"
        )
        self._markers = pylsl.StreamOutlet(markers)
        self._clock_offset = pylsl.local_clock() - time.perf_counter()


def _roles(layout: Layout) -> list[Role]:
    """An electrode that is not fit to use is not offered as EEG."""
    return [
        Role.OTHER if role is Role.EEG and column not in layout.eeg else role
        for column, role in enumerate(layout.roles)
    ]
