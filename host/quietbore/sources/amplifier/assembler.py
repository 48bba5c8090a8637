"""An amplifier's samples and markers, as the blocks that the rack's model takes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.breaks import MAX_FILLED_SECONDS, NEW_SEGMENT
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import CODED, MARKED, Event, Kind, Marker
from quietbore.core.finite import FiniteFiller, filled_warning
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Role
from quietbore.io.lsl_description import MARKER_INDEX
from quietbore.sources.amplifier.montage import Montage
from quietbore.sources.amplifier.scanner_marker import MAX_BLOCK_SECONDS, ScannerMarker

MAX_CODES_PER_SECOND = 500  # a line that changes more often is a counter, or noise
RAIL_16_BITS = 32767

_CODE = re.compile(r"(Stimulus/S|Response/R)( {2}\d| [1-9]\d|[1-9]\d\d)")
# These types mean something in a raw file, so an amplifier's marker must not pose as one.
_RESERVED = (MARKED[Kind.SETTING], MARKED[Kind.TRIGGER], NEW_SEGMENT)


class Packet(NamedTuple):
    """What has come from an amplifier.

    Attributes
    ----------
    samples
        In the amplifier's units, of shape (time, channel). They may be changed.
    markers
        With positions from the first of those samples: negative for one that comes late, and
        fractional for one that was timed by a clock.
    lost
        Samples that are missing before these.
    counted
        Whether that number is exact, so that the scan's rhythm runs on across the gap.
    arrived
        The `time.perf_counter` at which they reached this machine.
    """

    samples: NDArray[Any]
    markers: Sequence[Marker] = ()
    lost: int = 0
    counted: bool = True
    arrived: float = 0.0


class Assembler:
    """Keeps time true over gaps, flags what is missing or clipped, and finds the triggers.

    `montage` has been set up. `warn` takes a sentence for the operator. `length` is the next
    sample's index.
    """

    def __init__(self, montage: Montage, setup: Setup, warn: Callable[[str], None]) -> None:
        self.layout, self.length = montage.layout(setup.channels), 0
        self._warn, self._voltages = warn, montage.voltages
        scales, width = np.array(montage.scales), len(montage.names)
        self._scanner = ScannerMarker(self.layout, scales, self._voltages, setup.gradient.marker)
        self._finds_triggers = setup.gradient.trigger == "line"
        self._filler = FiniteFiller(width, range(width))
        self._damaged: set[int] = set()
        lines = self.layout.columns(Role.STIMULUS)
        self._lines = [column for column in lines if montage.names[column] != MARKER_INDEX]
        self._first: NDArray[Any] | None = None  # the first sample, and the latest
        self._last: NDArray[Any] = np.zeros((0, width))
        self._has_16_bits = True

    def blocks(self, packet: Packet) -> list[Block]:
        """In the amplifier's units. After a gap that is not filled, the first starts later."""
        blocks, rate = [], self.layout.rate
        if packet.lost and packet.counted and packet.lost <= MAX_FILLED_SECONDS * rate:
            held = self._last if len(self._last) else np.zeros_like(packet.samples[:1])
            gap = Block.of(self.length, np.resize(held, (packet.lost, held.shape[1])))
            gap.flags[:] = SampleFlag.MISSING.value
            blocks.append(self._with_events(gap, []))
        rest = Block.of(self.length + packet.lost, packet.samples)
        self.length = rest.stop
        for column in set(self._filler.fill(rest)) - self._damaged:
            self._damaged.add(column)
            self._warn(filled_warning(self.layout.names[column]))
        self._flag_rails(rest)
        markers = [
            marker._replace(position=min(max(rest.start + marker.position, 0), rest.stop))
            for marker in (*packet.markers, *self._codes(rest))
        ]
        markers.sort(key=lambda marker: marker.position)
        self._last = rest.samples[-1:].copy() if len(rest) else self._last
        while True:
            block, rest = rest.split(math.floor(MAX_BLOCK_SECONDS * rate))
            count = sum(m.position < block.stop or not len(rest) for m in markers)
            blocks.append(self._with_events(block, markers[:count]))
            del markers[:count]
            if not len(rest):
                return blocks

    @property
    def scanner_marker(self) -> str | None:
        return self._scanner.name

    def diagnostics(self) -> Diagnostics:
        ecg = self.layout.ecg
        found = Diagnostics({"scanner_marker": self._scanner.name})
        found.decisions["ecg_channel"] = None if ecg is None else self.layout.names[ecg]
        if self._scanner.jitters:
            found.notes.append(
                "The scanner's markers are not exact to the sample, so the volumes were timed by "
                "their artifact."
            )
        return found

    def _with_events(self, block: Block, markers: list[Marker]) -> Block:
        events = [self._event(marker, block.start) for marker in markers]
        if self._finds_triggers:
            named = [(each.position, f"{each.kind}/{each.description}") for each in markers]
            events += self._scanner.triggers(block, named)
        return block.with_events(events)

    def _event(self, marker: Marker, now: int) -> Event:
        index, text = round(marker.position), f"{marker.kind}/{marker.description}"
        known = max(index, now)
        if code := _CODE.fullmatch(text):
            return Event(CODED[marker.kind.lower()], index, known, int(code[2]))
        if marker.kind in _RESERVED or not marker.kind:
            text = f"Comment/{text.removeprefix('/')}"
        milliseconds = round(1000 * marker.length / self.layout.rate) if marker.length > 1 else 0
        return Event(Kind.MARKER, index, known, milliseconds, text)

    def _codes(self, block: Block) -> list[Marker]:
        """Each change of a trigger line to another level than the one that it began at."""
        if not (self._lines and len(block)):
            return []
        if self._first is None:
            self._first = self._last = block.samples[:1].copy()
        markers = []
        for column in self._lines:
            codes = block.samples[:, column]
            changed = np.diff(codes, prepend=self._last[0, column]) != 0
            rows = np.flatnonzero(changed & (codes != self._first[0, column])).tolist()
            if len(rows) <= 1 + MAX_CODES_PER_SECOND * len(block) / self.layout.rate:
                name = self.layout.names[column]
                markers += [Marker(name, f"{codes[row]:.0f}", row) for row in rows]
        return markers

    def _flag_rails(self, block: Block) -> None:
        """A 16-bit amplifier's, which is taken for one until a sample shows otherwise."""
        if not self._has_16_bits or np.abs(block.samples).max(initial=0) < RAIL_16_BITS:
            return
        peaks = np.abs(block.samples[:, self._voltages]).max(axis=1)
        self._has_16_bits = bool(peaks.max() <= RAIL_16_BITS + 1)
        if self._has_16_bits:
            block.flags[np.isin(peaks, (RAIL_16_BITS, RAIL_16_BITS + 1))] |= (
                SampleFlag.CLIPPED.value
            )
