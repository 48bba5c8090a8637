"""The contract that every stage keeps."""

from __future__ import annotations

import abc
from collections.abc import Iterable

from quietbore.core.block import Block
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics


class Stage(abc.ABC):
    """One step of cleaning.

    Blocks go in and come out without gaps, starting at sample 0. A stage may hold samples back
    until `final`, but it passes every event on at once and never changes the arrays it is given.
    Its joined output does not depend on how the input was cut into blocks.
    """

    @abc.abstractmethod
    def process(self, block: Block, *, final: bool = False) -> Block:
        """Take the next block, which is the last one if `final`, and return what is ready."""

    def diagnostics(self) -> Diagnostics:
        """What has been found so far."""
        return Diagnostics()

    def live_status(self) -> dict[str, CorrectionStatus]:
        """The present state of each correction, such as "gradient" or "pulse". Keep it cheap."""
        return {}


class Pipeline(Stage):
    """Stages in series."""

    def __init__(self, stages: Iterable[Stage]) -> None:
        self.stages = list(stages)

    def process(self, block: Block, *, final: bool = False) -> Block:
        for stage in self.stages:
            block = stage.process(block, final=final)
        return block

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics()
        for stage in self.stages:
            found.add(stage.diagnostics())
        return found

    def live_status(self) -> dict[str, CorrectionStatus]:
        return {name: each for stage in self.stages for name, each in stage.live_status().items()}
