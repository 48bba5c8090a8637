"""The canceller and its memory against the model, on the synthetic scan."""

from dataclasses import replace

import numpy as np

from quietbore.config.gradient import GradientSettings
from quietbore.config.rack import RackSettings
from quietbore.core.block import Block
from quietbore.protocol import Flag, Register
from quietbore.protocol.registers import RATES
from quietbore.protocol.synthetic import synthetic_scan
from quietbore.rack.acquisition import RackInfo
from quietbore.rack.connection import Connection
from quietbore.rack.doctor.check import Check, too_old
from quietbore.rack.doctor.sampling import acquiring, gather
from quietbore.rack.model.canceller import CancellerModel

NAME = "Canceller"
CHANNELS = 8  # which the slow link carries
VOLUME, VOLUMES, AVERAGES = 1000, 12, 8


def canceller(connection: Connection, settings: RackSettings) -> Check:
    if not connection.has(Register.SYNTHETIC_VOLUME):
        return too_old(NAME)
    settings = replace(settings, input="synthetic", rate=min(RATES))
    rack = RackInfo.prepare(connection, settings)._replace(channels=CHANNELS)
    connection.write(Register.SYNTHETIC_VOLUME, VOLUME)
    gradient = GradientSettings(averages=AVERAGES)
    with acquiring(connection, rack, settings, gradient=gradient) as acquisition:
        acquisition.assembler.scale = None
        block = gather(acquisition, (1 + VOLUMES) * VOLUME)
    model = CancellerModel(
        acquisition.registers, template_words=rack.template_words, delay_words=rack.delay_words
    )
    return _compared(block, model)


def _compared(block: Block, model: CancellerModel) -> Check:
    assert block.raw is not None
    if lost := np.count_nonzero(block.flags & Flag.MISSING):
        return Check(NAME, False, f"{lost} samples did not arrive; check the cable")
    channels = block.raw.shape[1]
    raw, corrected, flags = model.feed(*synthetic_scan(0, len(block), channels, VOLUME))
    differs = (block.raw != raw) | (block.samples != corrected)
    if len(wrong := np.flatnonzero(differs.any(axis=1) | (block.flags != flags))):
        text = f"{len(wrong)} samples differ from the model, from sample {wrong[0]} on"
        return Check(NAME, False, text)
    return Check(NAME, True, f"{VOLUMES} volumes of {channels} channels match the model exactly")
