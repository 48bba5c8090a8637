"""`quietbore.Cleaner`, for a program with an acquisition loop of its own."""

from __future__ import annotations

import functools
import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quietbore.config.setup import load_setup
from quietbore.core.block import Block, Samples
from quietbore.core.chunk import Chunk
from quietbore.core.events import Marker, typed
from quietbore.live.resilient import ResilientChain
from quietbore.outputs.markers import MarkerEncoder, bad_ranges
from quietbore.pipeline.stages import amplifier_chain
from quietbore.pipeline.warm_up import warm_up
from quietbore.sources.amplifier.assembler import Assembler, Packet
from quietbore.sources.amplifier.montage import Montage
from quietbore.util.errors import QuietboreError

MAX_VOLTS = 1.0  # no electrode reaches it, and a second of EEG in microvolts always passes it


class Cleaner:
    """Cleans blocks as they come, as `quietbore record --from` does.

    Creating it takes a few seconds, so do that before the samples start. Warnings are raised as
    RuntimeWarning.

    Parameters
    ----------
    names
        The channels. The ECG, any loops and trigger lines are known by their names or the setup.
    rate
        The input's rate in Hz.
    output_rate
        In Hz: by default 500, or the input's if that is lower.
    setup
        As for `clean`.

    Attributes
    ----------
    output_rate
        In Hz. Output sample `n` was taken `n / output_rate` seconds after the first input sample.
    """

    def __init__(
        self,
        names: Sequence[str],
        rate: float,
        *,
        output_rate: float | None = None,
        setup: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(names, str) or not len(names) or not all(isinstance(n, str) for n in names):
            raise QuietboreError("names must be a list with the name of each channel")
        if not _is_positive(rate):
            raise QuietboreError(f"rate must be the samples in a second, not {rate!r}")
        settings = load_setup(setup).at_rate(output_rate)
        montage = Montage.of_voltages(float(rate), names, [1.0] * len(names))
        self._montage = montage.set_up(settings.channels)
        self._warnings: list[str] = []
        self._assembler = Assembler(self._montage, settings, self._warnings.append)
        layout = self._assembler.layout
        chain = functools.partial(amplifier_chain, self._montage.voltages)
        self._chain = ResilientChain(layout, settings, chain, self._warnings.append)
        self.output_rate = settings.output.rate_for(layout.rate)
        self._encoder = MarkerEncoder(self.output_rate)
        self._uncorrected = self._finished = False
        self._peak: float | None = 0.0  # until the first second has shown the unit
        warm_up()

    def process(
        self, samples: ArrayLike, markers: Iterable[tuple[float, str]] = (), *, lost: int = 0
    ) -> Chunk:
        """Take the next block, and give the cleaned samples that are ready. There may be none.

        Parameters
        ----------
        samples
            Microvolts, of shape (time, channel). A block may have any length.
        markers
            Pairs of a row of `samples` and a text, such as `(12, "R128")`. Give them all: the
            scanner's is found among them. The row is negative for a marker that comes late, and
            may be fractional.
        lost
            How many samples are missing before these. They come out filled in, and bad.

        Returns
        -------
        Chunk
            It trails the input by about 11 ms, or 3 ms with `output.low_latency`. A marker that
            came late has a negative row.

        Raises
        ------
        QuietboreError
            If the samples or markers cannot be used. The block is then not taken.
        """
        values = self._checked(samples)
        if lost != 0 and not (_is_positive(lost) and lost == int(lost)):
            raise QuietboreError(f"lost must be a number of samples, not {lost!r}")
        packet = Packet(values, [_marker(each, len(values)) for each in markers], int(lost))
        return self._cleaned(self._assembler.blocks(packet), final=False)

    def finish(self) -> Chunk:
        """Give the last few samples. The cleaner takes no more after this."""
        last = Block.of(self._assembler.length, self._checked([]))
        self._finished = True
        chunk = self._cleaned([last], final=True)
        for text in self._chain.diagnostics().warnings:
            warnings.warn(text, RuntimeWarning, stacklevel=2)
        return chunk

    def _checked(self, samples: ArrayLike) -> Samples:
        if self._finished:
            raise QuietboreError("this Cleaner has finished; make another")
        try:
            values = np.array(samples, float, order="C")
        except (TypeError, ValueError) as error:
            raise QuietboreError(f"the samples are not an array of numbers: {error}") from error
        width = len(self._montage.names)
        values = values.reshape(0, width) if not values.size else values
        if values.ndim != 2 or values.shape[1] != width:
            advice = "; transpose them" * (values.shape[:1] == (width,))
            raise QuietboreError(
                f"the samples must be of shape (time, {width}), not {values.shape}{advice}"
            )
        if self._peak is not None:
            sizes = np.abs(values[:, self._montage.voltages])
            self._peak = float(sizes.max(initial=self._peak, where=np.isfinite(sizes)))
            if self._peak >= MAX_VOLTS:
                self._peak = None
            elif self._peak and self._assembler.length + len(values) >= self._montage.rate:
                raise QuietboreError("the samples look like volts; multiply them by 1e6")
        return values

    def _cleaned(self, blocks: list[Block], *, final: bool) -> Chunk:
        outputs, ranges, markers = [], [], []
        for block in blocks:
            for output in self._chain.process(block, final=final):
                before = self._uncorrected
                self._uncorrected = any(s.uncorrected for s in self._chain.live_status().values())
                bad = bad_ranges(output, uncorrected=before or self._uncorrected)
                if len(output) or output.events:
                    markers += self._encoder.markers(output, bad)
                outputs.append(output)
                ranges += bad
        while self._warnings:
            warnings.warn(self._warnings.pop(0), RuntimeWarning, stacklevel=3)
        start, names = outputs[0].start if outputs else 0, self._montage.names
        samples = np.concatenate([np.zeros((0, len(names))), *(each.samples for each in outputs)])
        is_bad = np.zeros(len(samples), bool)
        for span in ranges:
            is_bad[span.first - start : span.stop - start] = True
        texts = tuple((round(m.position) - start, f"{m.kind}/{m.description}") for m in markers)
        return Chunk(names, self.output_rate, samples, is_bad, texts)


def _is_positive(number: object) -> bool:
    return isinstance(number, Real) and 0 < float(number) < math.inf


def _marker(pair: tuple[float, str], count: int) -> Marker:
    try:
        row, text = pair
        position = float(row)
    except (TypeError, ValueError) as error:
        raise QuietboreError(f"a marker is a pair of a row and a text, not {pair!r}") from error
    if not -math.inf < position <= count:
        raise QuietboreError(f"the marker {text!r} is at row {row} of a block of {count} samples")
    return Marker(*typed(str(text)), position)
