"""What the cleaning process says is bad while it runs."""

import signal
import socket

import numpy as np

from quietbore.config.pulse import PulseSettings
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.layout import find_layout
from quietbore.live import cleaner
from quietbore.live.messages import Cleaned, CleanerConfig, Servers, SourceBlock
from quietbore.pipeline.stages import live_chain


class MemoryPipe:
    def __init__(self, blocks):
        self._blocks, self.sent = blocks, []

    def receive(self, max_bytes):
        return [SourceBlock(self._blocks.pop(0), 0.0, final=not self._blocks)]

    def send(self, message):
        self.sent.append(message)


def test_samples_are_bad_until_the_loop_regression_has_settled(monkeypatch):
    rate, step = 500, 10
    motion = np.sin(np.arange(7 * rate)[:, None] / [13, 21]).sum(axis=1, keepdims=True)
    samples = motion * [50, -30, 40] + np.random.default_rng(0).standard_normal((len(motion), 3))
    pipe = MemoryPipe([Block.of(n, samples[n : n + step]) for n in range(0, len(samples), step)])
    monkeypatch.setattr(cleaner, "MessagePipe", lambda link: pipe)
    monkeypatch.setattr(signal, "signal", lambda number, handler: None)
    layout, setup = (
        find_layout(rate, ("C3", "C4", "CWL1")),
        Setup(pulse=PulseSettings(method="loops")),
    )
    cleaner.serve(socket.socket(), CleanerConfig(layout, setup, np.ones(3), Servers(), live_chain))
    (span,) = Cleaned.join([each for each in pipe.sent if isinstance(each, Cleaned)]).bad
    assert (span.reason, span.first) == ("pulse", 0)
    assert 4 < span.stop / rate < 5
