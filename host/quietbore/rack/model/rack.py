"""The whole rack as a stage."""

from __future__ import annotations

from collections.abc import Callable

from quietbore.config.beats import BeatSettings
from quietbore.config.gradient import GradientSettings
from quietbore.config.rack import RackSettings
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from quietbore.heartbeat.ecg import EcgBeatDetector
from quietbore.protocol import Register
from quietbore.rack.model.stage import Canceller, RackStage

RackFactory = Callable[[Layout, GradientSettings, BeatSettings, RackSettings], RackStage]


def model_rack(
    layout: Layout,
    settings: GradientSettings,
    beats: BeatSettings | None = None,
    rack: RackSettings | None = None,
) -> RackStage:
    """What the FPGA and the microcontroller do to a stream, bit for bit."""
    step = (rack or RackSettings()).microvolts_per_count
    return _ModelRack(Canceller(layout, settings, step), EcgBeatDetector(layout, beats, step))


class _ModelRack(Pipeline, RackStage):
    def __init__(self, canceller: Canceller, beats: EcgBeatDetector) -> None:
        super().__init__([canceller, beats])
        self._canceller = canceller

    def write(self, register: Register, value: int) -> None:
        self._canceller.write(register, value)
