"""The process that cleans the stream and serves it. The raw file never waits for it."""

from __future__ import annotations

import contextlib
import logging
import signal
import socket
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from quietbore.core.block import Block
from quietbore.core.clock import SampleClock
from quietbore.core.layout import Role
from quietbore.dsp.low_pass import causal_delay
from quietbore.live.messages import (
    Alert,
    Cleaned,
    CleanerConfig,
    Compiling,
    Ready,
    Serving,
    SourceBlock,
)
from quietbore.live.pipe import MessagePipe
from quietbore.live.resilient import ResilientChain
from quietbore.live.timeline import Timeline
from quietbore.outputs.markers import MarkerEncoder, bad_ranges
from quietbore.outputs.outlet import Outlet
from quietbore.pipeline.warm_up import warm_up
from quietbore.util.errors import QuietboreError
from quietbore.util.jit import on_compiling
from quietbore.util.log import forward_log
from quietbore.util.runtime import low_latency
from quietbore.util.stopping import stop_signals

if TYPE_CHECKING:
    from quietbore.live.monitor.view import View

CATCH_UP_SECONDS = 0.1  # of a backlog that is cleaned at once: more is faster, but comes later
BATCH_SECONDS = 0.1  # of output that goes to the files at once, and that a crash loses
LINGER_SECONDS = 1.0  # for the recorder to read the last messages

logger = logging.getLogger(__name__)


def serve(link: socket.socket, config: CleanerConfig) -> None:
    """Clean until the final block, or until the recorder is gone."""
    for number in signal.SIGINT, *stop_signals():  # the recorder says when to stop
        signal.signal(number, signal.SIG_IGN)
    pipe = MessagePipe(link)
    with link, forward_log(pipe.send):
        try:
            _run(pipe, config)
        except (EOFError, ConnectionError):  # the recorder is gone
            pass
        except Exception:
            logger.exception("The cleaning process failed")
            raise SystemExit(1) from None
        finally:
            _hang_up(link)


def _hang_up(link: socket.socket) -> None:
    """Closing with input unread resets the link, and Windows then drops our last messages."""
    with contextlib.suppress(OSError):
        link.shutdown(socket.SHUT_WR)
        link.settimeout(LINGER_SECONDS)
        while link.recv(1 << 16):
            pass


def _run(pipe: MessagePipe, config: CleanerConfig) -> None:
    with contextlib.ExitStack() as servers:
        try:
            cleaner = _Cleaner(pipe, config, servers)
        except QuietboreError as error:
            pipe.send(error)
            return
        with low_latency():
            cleaner.run()


class _Cleaner:
    def __init__(
        self, pipe: MessagePipe, config: CleanerConfig, servers: contextlib.ExitStack
    ) -> None:
        self._pipe, self._layout = pipe, config.layout
        self._max_bytes = round(
            8 * len(config.layout.names) * config.layout.rate * CATCH_UP_SECONDS
        )
        self._output = config.setup.output_layout(config.layout)
        self._clock = SampleClock(config.layout.rate)
        self._encoder = MarkerEncoder(self._output.rate)
        self._scales, self._uncorrected = config.scales, False
        self._batch: list[Cleaned] = []
        self._outlets: list[Outlet] = []
        self._view: View | None = None
        pipe.send(self._open(config, servers))  # first, since the recorder waits for that alone
        with on_compiling(lambda what: pipe.send(Compiling(what))):
            self._chain = ResilientChain(config.layout, config.setup, config.chain, self._warn)
            warm_up(loops=Role.LOOP in config.layout.roles)
        pipe.send(Ready())

    def run(self) -> None:
        final = False
        while not final:
            inputs = self._receive()
            final = inputs[-1].final
            for each in inputs:
                if len(each.block):
                    self._clock.observe(each.block.stop - 1, each.arrived)
            for block in Block.runs([each.block for each in inputs]):
                last = final and block.stop == inputs[-1].block.stop
                self._clean(block.scaled(self._scales), final=last)
            if self._view:
                self._view.backlog = time.perf_counter() - inputs[-1].arrived
        self._send_batch()
        self._pipe.send(self._chain.diagnostics())

    def _open(self, config: CleanerConfig, servers: contextlib.ExitStack) -> Serving:
        """Start what was asked for, and say where each is."""
        settings = config.setup.stream
        if config.servers.lsl:
            from quietbore.outputs.lsl import LslOutlet

            with self._opening(config, "LSL"):
                self._outlets.append(LslOutlet(self._output, settings, config.units))
                servers.callback(self._outlets[-1].close)
        if config.servers.rda:
            from quietbore.outputs.rda import RdaServer

            with self._opening(config, "RDA"):
                self._outlets.append(rda := RdaServer(self._output, settings, self._warn))
                servers.callback(rda.close)
                settings = replace(settings, rda_port=int(rda.address.rpartition(":")[2]))
        addresses = {outlet.name: outlet.address for outlet in self._outlets}
        if config.servers.monitor:
            from quietbore.live.monitor.server import MonitorServer
            from quietbore.live.monitor.view import View

            with self._opening(config, "the monitor"):
                self._view = View(config.layout, config.setup, config.units, config.title)
                monitor = MonitorServer(self._view, settings.monitor_port, self._pipe.send)
                servers.callback(monitor.close)
                settings = replace(settings, monitor_port=monitor.server_address[1])
                addresses["Monitor"] = monitor.url
        return Serving(addresses, settings)

    @contextlib.contextmanager
    def _opening(self, config: CleanerConfig, name: str) -> Iterator[None]:
        """A server that cannot open refuses a recording, but does not stop one under way."""
        try:
            yield
        except QuietboreError as error:
            if not config.restarted:
                raise
            self._warn(f"Cleaning goes on without {name}: {error}.")

    def _receive(self) -> list[SourceBlock]:
        """The next block, and any that are waiting behind it."""
        inputs: list[SourceBlock] = []
        while not inputs:
            for message in self._pipe.receive(self._max_bytes):
                if isinstance(message, SourceBlock):
                    inputs.append(message)
                elif isinstance(message, Timeline):
                    self._chain.take_over(message)
                elif self._view:
                    self._view.status = message
        return inputs

    def _clean(self, block: Block, *, final: bool) -> None:
        if self._view:
            self._view.add_raw(block)
        for output in self._chain.process(block, final=final):
            live_status = self._chain.live_status()
            before = self._uncorrected
            self._uncorrected = any(status.uncorrected for status in live_status.values())
            bad = bad_ranges(output, uncorrected=before or self._uncorrected)
            if len(output):
                self._publish(Cleaned(output, bad))
            elif self._outlets:
                self._encoder.hold(output.events)
            self._batch.append(Cleaned(output, bad))
            if output.stop - self._batch[0].block.start >= BATCH_SECONDS * self._output.rate:
                self._send_batch()
        if self._view:
            self._view.live_status, self._view.setup = self._chain.live_status(), self._chain.setup

    def _publish(self, cleaned: Cleaned) -> None:
        if not self._outlets:
            return
        block, rate = cleaned.block, self._output.rate
        markers = self._encoder.markers(block, cleaned.bad)
        taken = self._clock.time_of(block.start * self._layout.rate / rate)
        delay = causal_delay(self._chain.setup.output.low_pass_hz, rate)
        for outlet in list(self._outlets):
            try:
                outlet.send(block, markers, taken, delay)
            except Exception as error:  # whatever it is, the recording goes on
                logger.exception("The %s outlet failed", outlet.name)
                self._outlets.remove(outlet)
                self._warn(
                    f"{outlet.name} failed ({error}) and has stopped. The files go on; "
                    "start a new recording to stream again."
                )

    def _send_batch(self) -> None:
        if self._batch:
            cleaned, self._batch = Cleaned.join(self._batch), []
            self._pipe.send(cleaned)
            if self._view:
                self._view.add_cleaned(cleaned)

    def _warn(self, text: str) -> None:
        self._pipe.send(Alert(text))
