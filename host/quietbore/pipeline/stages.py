"""The steps as one stage, whose settings can change while it runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from quietbore.artifacts.gradient.live import LiveGradientRemover
from quietbore.config.changes import RESTART, Change
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.layout import Layout, Role
from quietbore.core.parallel import Parallel
from quietbore.core.restartable import Restartable
from quietbore.core.stage import Pipeline, Stage
from quietbore.dsp.codes import CodeDecimator
from quietbore.dsp.decimate import Decimator
from quietbore.dsp.low_latency import low_latency_decimator
from quietbore.pipeline.changing import Changing
from quietbore.pipeline.steps import STEPS, Context
from quietbore.pipeline.warm_up import warm_up_rack
from quietbore.quality.attenuation import AttenuationMeter
from quietbore.rack.model.rack import RackFactory, model_rack
from quietbore.rack.registers import changed_registers

Chain = Callable[[Layout, Setup], Stage]
Wanted = TypeVar("Wanted", bound=Stage)

_RELEARN_GRADIENT = ("gradient.window", "gradient.shift_limit")


class CleaningPipeline(Pipeline):
    """The steps in order, up to and with the one named `through`.

    It takes blocks of the voltage channels in microvolts at the input rate, and gives them at the
    output rate. Live, the blocks come from a rack, with its flags, events and `raw`. Offline,
    `stage(GradientRemover).prepare` must be given the recording first.
    """

    def __init__(self, context: Context, through: str = STEPS[-1].name) -> None:
        self._context = context
        self._steps = STEPS[: [step.name for step in STEPS].index(through) + 1]
        self._built = [Pipeline(step.build(context)) for step in self._steps]
        super().__init__(
            Restartable(built, context.output.rate) if context.live and step.restarted_by else built
            for step, built in zip(self._steps, self._built, strict=True)
        )

    def stage(self, kind: type[Wanted]) -> Wanted | None:
        """The first stage of this class, if there is one."""
        stages = (stage for built in self._built for stage in built.stages)
        return next((stage for stage in stages if isinstance(stage, kind)), None)

    def apply(self, change: Change) -> list[Block]:
        """Make a change from the next sample on. Returns what restarted steps were holding back."""
        context = replace(self._context, setup=change.applied_to(self._context.setup))
        self._context = context
        if gradient := self.stage(LiveGradientRemover):  # it keeps its samples through a change
            gradient.settings = context.setup.gradient
            if change == (RESTART, "gradient") or change.key in _RELEARN_GRADIENT:
                gradient.restart()
        key = f"{change.value}." if change.key == RESTART else change.key
        released: list[Block] = []
        for place, (step, stage) in enumerate(zip(self._steps, self.stages, strict=True)):
            released = [stage.process(block) for block in released]
            if isinstance(stage, Restartable) and key.startswith(step.restarted_by):
                released += stage.flush()
                self._built[place] = Pipeline(step.build(context))
                stage.restart(self._built[place])
        return released

    def metered(self) -> Stage:
        """The pipeline with its attenuation measured. Live, it obeys SETTING events."""
        context = self._context
        stage = Changing(self, self.apply) if context.live else self
        return AttenuationMeter(stage, context.input, context.output.rate)


def live_chain(layout: Layout, setup: Setup) -> Stage:
    """Everything that the host does to a rack's blocks."""
    return CleaningPipeline(Context(layout, setup, live=True)).metered()


def replayed_chain(context: Context, make_rack: RackFactory) -> Stage:
    """A rack and the live steps after it, for blocks that no rack has seen."""
    setup = context.setup
    rack = make_rack(context.input, setup.gradient, setup.beats, setup.rack)

    def apply(change: Change) -> list[Block]:
        nonlocal setup
        if not change.key.startswith("rack."):  # those decided which triggers were recorded
            for register, value in changed_registers(change, setup).items():
                rack.write(register, value)
        setup = change.applied_to(setup)
        return []

    return Pipeline([Changing(rack, apply), CleaningPipeline(context).metered()])


def with_other_channels(
    stage: Stage, layout: Layout, voltages: Sequence[int], rate: float, *, low_latency: bool = False
) -> Stage:
    """`stage` on the `voltages` of `layout`. The other channels are only brought to `rate` Hz."""
    codes = [column for column in layout.columns(Role.STIMULUS) if column not in voltages]
    others = sorted(set(range(len(layout.names))) - {*voltages, *codes})
    return Parallel(
        [
            (voltages, stage),
            (codes, CodeDecimator(layout.rate, rate, low_latency=low_latency)),
            (others, (low_latency_decimator if low_latency else Decimator)(layout.rate, rate)),
        ]
    )


def amplifier_chain(voltages: Sequence[int], layout: Layout, setup: Setup) -> Stage:
    """`amplifier_stages`, with the kernels that a rack's stages lack ready to run."""
    warm_up_rack()
    return amplifier_stages(voltages, layout, setup)


def amplifier_stages(voltages: Sequence[int], layout: Layout, setup: Setup) -> Stage:
    """Everything that is done to an amplifier's blocks, of which `voltages` are cleaned."""
    context = Context(layout.pick(voltages), setup, live=True)
    chain = replayed_chain(context, model_rack)
    return with_other_channels(
        chain, layout, voltages, context.output.rate, low_latency=context.low_latency
    )


def check_change(layout: Layout, setup: Setup, change: Change) -> None:
    """Raise QuietboreError for a change that these channels cannot take."""
    context = Context(layout, change.applied_to(setup), live=True)
    for step in STEPS:
        if step.restarted_by:
            step.build(context)
