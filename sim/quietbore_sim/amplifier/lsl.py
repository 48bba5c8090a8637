"""A stand-in for an amplifier on the Lab Streaming Layer."""

from __future__ import annotations

import contextlib
import os
import socket
import threading

import numpy as np

from quietbore.io.lsl_description import describe
from quietbore.io.lsl_scope import keep_to_loopback, socket_descriptors, this_machine_only
from quietbore.util.errors import QuietboreError
from quietbore_sim.amplifier.playback import Playback

POLL_SECONDS = 0.05
MARKER_WAIT_SECONDS = 2.0  # for a client that opens the signal first


class LslAmplifier:
    """A signal stream called `name`, and its markers. It plays from the start once it is read.

    Unless `network`, it keeps to this machine, and must then be the process's first use of liblsl.
    """

    def __init__(
        self, playback: Playback, name: str, *, speed: float = 1.0, network: bool = False
    ) -> None:
        self._playback, self._speed, self.url = playback, speed, f"lsl://{name}"
        with contextlib.nullcontext() if network else this_machine_only():
            before = socket_descriptors()
            try:
                self._open(name)
            except (OSError, RuntimeError) as error:
                raise QuietboreError(f"cannot start LSL: {error}") from error
        if not network:
            keep_to_loopback(socket_descriptors() - before)

    def serve(self, closing: threading.Event) -> None:
        """Serve until `closing` is set."""
        try:
            while not closing.wait(POLL_SECONDS):
                if self._signal.have_consumers():
                    self._markers.wait_for_consumers(MARKER_WAIT_SECONDS)
                    self._play(closing)
                    while self._signal.have_consumers() and not closing.is_set():
                        closing.wait(POLL_SECONDS)  # the signal has ended for those clients
        finally:
            del self._signal, self._markers

    def _play(self, closing: threading.Event) -> None:
        # Stamps keep to the nominal rate at any speed, since a leap in them would mean a gap.
        began, rate = self._clock(), self._playback.rate
        for start, samples, markers in self._playback.blocks(self._speed, closing):
            if not self._signal.have_consumers():
                return
            for kind, description, position, _ in markers:
                self._markers.push_sample([f"{kind}/{description}"], began + position / rate)
            last = began + (start + len(samples) - 1) / rate
            self._signal.push_chunk(np.ascontiguousarray(samples, np.float32), last)

    def _open(self, name: str) -> None:
        import pylsl

        playback, source = self._playback, f"simulated-{socket.gethostname()}-{os.getpid()}-{name}"
        info = pylsl.StreamInfo(name, "EEG", len(playback.names), playback.rate, "float32", source)
        describe(info, playback.names, playback.roles, playback.units)
        # The markers first, so that whoever finds the signal finds them too.
        self._markers = pylsl.StreamOutlet(
            pylsl.StreamInfo(f"{name}-Markers", "Markers", 1, 0, "string", f"{source}-markers")
        )
        self._signal, self._clock = pylsl.StreamOutlet(info), pylsl.local_clock
