"""The process that cleans the stream and serves it. The raw file never waits for it."""

from __future__ import annotations

import contextlib
import signal
import socket
from typing import TYPE_CHECKING

from quietbore.core.block import Block
from quietbore.dsp.low_pass import causal_delay
from quietbore.live.clock import SampleClock
from quietbore.live.messages import Alert, Cleaned, Job, Parcel, Ready
from quietbore.live.pipe import Channel
from quietbore.live.resilient import ResilientChain
from quietbore.outputs.markers import Announcer, bad_stretches
from quietbore.outputs.outlet import Outlet
from quietbore.pipeline.warm_up import warm_up
from quietbore.util.errors import QuietboreError
from quietbore.util.runtime import low_latency

if TYPE_CHECKING:
    from quietbore.live.monitor.view import View

CATCH_UP_SECONDS = 0.1  # of a backlog that is cleaned at once
BATCH_SECONDS = 0.1  # of output that goes to the files at once


def serve(link: socket.socket, job: Job) -> None:
    """Clean until the final parcel, or until the recorder is gone."""
    for number in signal.SIGINT, signal.SIGTERM:  # the recorder says when to stop
        signal.signal(number, signal.SIG_IGN)
    channel = Channel(link)
    with link, contextlib.suppress(EOFError, ConnectionError), contextlib.ExitStack() as servers:
        try:
            cleaner = _Cleaner(channel, job, servers)
        except QuietboreError as error:
            channel.send(error)
            return
        with low_latency():
            cleaner.run()


class _Cleaner:
    def __init__(self, channel: Channel, job: Job, servers: contextlib.ExitStack) -> None:
        self._channel, self._layout = channel, job.layout
        self._most_bytes = round(8 * len(job.layout.names) * job.layout.rate * CATCH_UP_SECONDS)
        self._output = job.setup.output_layout(job.layout)
        self._chain = ResilientChain(job.layout, job.setup, job.chain, self._warn)
        self._clock = SampleClock(job.layout.rate)
        self._announcer = Announcer(self._output.rate)
        self._step, self._lapsed = job.microvolts_per_count, False
        self._batch: list[Cleaned] = []
        self._outlets: list[Outlet] = []
        self._view: View | None = None
        warm_up()
        addresses = self._open(job, servers)
        self._channel.send(Ready(addresses))

    def run(self) -> None:
        final = False
        while not final:
            parcels = self._receive()
            final = parcels[-1].final
            for parcel in parcels:
                if len(parcel.block):
                    self._clock.observe(parcel.block.stop - 1, parcel.arrived)
            for block in Block.runs([parcel.block for parcel in parcels]):
                last = final and block.stop == parcels[-1].block.stop
                self._clean(block.scaled(self._step), final=last)
        self._hand_back()
        self._channel.send(self._chain.diagnostics())

    def _open(self, job: Job, servers: contextlib.ExitStack) -> dict[str, str]:
        """Start what was asked for, and say where each is."""
        settings = job.setup.stream
        if job.serve.lsl:
            from quietbore.outputs.lsl import LslOutlet

            self._outlets.append(LslOutlet(self._output, settings))
            servers.callback(self._outlets[-1].close)
        if job.serve.rda:
            from quietbore.outputs.rda import RdaServer

            self._outlets.append(RdaServer(self._output, settings, self._warn))
            servers.callback(self._outlets[-1].close)
        addresses = {outlet.name: outlet.address for outlet in self._outlets}
        if job.serve.monitor:
            from quietbore.live.monitor.server import MonitorServer
            from quietbore.live.monitor.view import View

            self._view = View(job.layout, job.setup)
            monitor = MonitorServer(self._view, settings.monitor_port, self._channel.send)
            servers.callback(monitor.close)
            addresses["Monitor"] = monitor.url
        return addresses

    def _receive(self) -> list[Parcel]:
        """The next parcel, and any that are waiting behind it."""
        parcels: list[Parcel] = []
        while not parcels:
            for message in self._channel.receive(self._most_bytes):
                if isinstance(message, Parcel):
                    parcels.append(message)
                elif self._view:
                    self._view.status = message
        return parcels

    def _clean(self, block: Block, *, final: bool) -> None:
        for output in self._chain.process(block, final=final):
            live_status = self._chain.live_status()
            before, self._lapsed = (
                self._lapsed,
                "pulse" in live_status and live_status["pulse"].uncorrected,
            )
            bad = bad_stretches(output, uncorrected=before or self._lapsed)
            if len(output):
                self._publish(Cleaned(output, bad))
            self._batch.append(Cleaned(output, bad))
            if output.stop - self._batch[0].block.start >= BATCH_SECONDS * self._output.rate:
                self._hand_back()
        if self._view:
            self._view.add_raw(block)
            self._view.live_status, self._view.setup = self._chain.live_status(), self._chain.setup

    def _publish(self, cleaned: Cleaned) -> None:
        if not self._outlets:
            return
        block, rate = cleaned.block, self._output.rate
        markers = self._announcer.markers(block, cleaned.bad)
        taken = self._clock.time_of(block.start * self._layout.rate / rate)
        delay = causal_delay(self._chain.setup.output.low_pass_hz, rate)
        for outlet in list(self._outlets):
            try:
                outlet.send(block, markers, taken, delay)
            except Exception as error:  # whatever it is, the recording goes on
                self._outlets.remove(outlet)
                self._warn(f"{outlet.name} failed ({error}) and has stopped.")

    def _hand_back(self) -> None:
        if self._batch:
            cleaned, self._batch = Cleaned.join(self._batch), []
            self._channel.send(cleaned)
            if self._view:
                self._view.add_cleaned(cleaned)

    def _warn(self, text: str) -> None:
        self._channel.send(Alert(text))
