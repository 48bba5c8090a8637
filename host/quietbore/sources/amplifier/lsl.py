"""An amplifier on the Lab Streaming Layer."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeout

from quietbore.io.lsl_description import MARKER_INDEX
from quietbore.io.lsl_scope import OWN_SOURCE, this_machine_only
from quietbore.sources.amplifier.assembler import Packet
from quietbore.sources.amplifier.link import POLL_SECONDS, Link, Notice
from quietbore.sources.amplifier.lsl_channels import montage_of
from quietbore.sources.amplifier.lsl_markers import (
    OPEN_SECONDS,
    MarkerInlet,
    MarkerPlacer,
    belongs_to,
    is_marker_stream,
)
from quietbore.sources.amplifier.montage import Montage
from quietbore.sources.amplifier.stamps import StampClock, Stretch
from quietbore.sources.source import SAMPLE_DTYPE
from quietbore.util.errors import QuietboreError

SEARCH_SECONDS = 0.7  # for every stream to answer
FORGET_SECONDS = 2.0  # after which a stream that no longer answers is gone
PULL_SECONDS = 0.2  # of samples at once, at most

_FAILURES = (LostError, LslTimeout)
_DTYPES = {1: np.float32, 2: np.float64, 4: np.int32, 5: np.int16, 6: np.int8, 7: np.int64}


class LslLink(Link):
    """Reads the stream called `name`, or the only one of type EEG if that is "", and its markers.

    Unless `anywhere`, or liblsl has been configured, it looks on this machine alone.
    """

    def __init__(self, address: str, name: str, *, anywhere: bool) -> None:
        super().__init__(address)
        self._name, self._local = name, not (anywhere or os.environ.get("LSLAPICFG"))
        with this_machine_only() if self._local else contextlib.nullcontext():
            self._resolver = pylsl.ContinuousResolver(forget_after=FORGET_SECONDS)
        self._marker_inlets: dict[str, MarkerInlet] = {}  # by their streams' unique ids
        self._montage: Montage | None = None
        self._heard = 0.0  # the `time.perf_counter` of the latest samples
        self._clock, self._placer = StampClock(1.0), MarkerPlacer(1.0, None)

    def _read(self) -> Iterator[Montage | Packet | Notice]:
        self._closing.wait(SEARCH_SECONDS)
        watcher, told = threading.Thread(target=self._watch_markers, daemon=True), False
        while not self._closing.is_set():
            if info := self._find():
                if not watcher.ident:  # markers first, so that none is missed
                    self._open_markers()
                    watcher.start()
                with contextlib.suppress(*_FAILURES):
                    yield from self._samples(info)
                yield from self._packets(self._clock.flush())
            elif not (told or self._montage):
                told = True
                yield Notice(self._not_found())
            self._closing.wait(POLL_SECONDS)

    def _streams(self) -> list[Any]:
        """All but Quietbore's own, which have been cleaned."""
        return [s for s in self._resolver.results() if not s.source_id().startswith(OWN_SOURCE)]

    def _find(self) -> Any:
        signals = [info for info in self._streams() if not is_marker_stream(info)]
        if self._name:
            found = [info for info in signals if info.name() == self._name]
        else:
            found = [info for info in signals if info.type().lower() == "eeg"]
        if len(found) > 1 and not self._montage:
            listed = ", ".join(f"{info.name()!r} on {info.hostname()}" for info in found)
            raise QuietboreError(f"it could be any of {listed}; name one, and stop its namesakes")
        # One that has just gone is still listed beside its successor.
        info = max(found, key=lambda info: info.created_at(), default=None)
        self._name = info.name() if info else self._name
        return info

    def _not_found(self) -> str:
        others = sorted({repr(s.name()) for s in self._streams() if not is_marker_stream(s)})
        text = f"There is no stream {self.address}"
        text += " on this machine (see stream.lsl_search)" if self._local else ""
        return text + f", only {', '.join(others)}" * bool(others) + "; this goes on looking."

    def _watch_markers(self) -> None:
        while not self._closing.wait(5 * POLL_SECONDS):
            self._open_markers()

    def _open_markers(self) -> None:
        streams = self._streams()
        for info in streams:
            if info.uid() not in self._marker_inlets and belongs_to(self._name, info, streams):
                with contextlib.suppress(*_FAILURES):
                    self._marker_inlets[info.uid()] = MarkerInlet(info)

    def _samples(self, info: Any) -> Iterator[Montage | Packet | Notice]:
        # liblsl's own recovery is silent, and would not notice other channels.
        inlet = pylsl.StreamInlet(info, recover=False, processing_flags=pylsl.proc_clocksync)
        info = inlet.info(OPEN_SECONDS)
        inlet.time_correction(OPEN_SECONDS)
        inlet.open_stream(OPEN_SECONDS)
        shape = round(PULL_SECONDS * info.nominal_srate()) + 2, info.channel_count()
        buffer, is_new = np.empty(shape, _DTYPES[info.channel_format()]), True
        while not self._closing.is_set():
            # Asking for more than one would wait for them all.
            _, stamps = inlet.pull_chunk(POLL_SECONDS, 1, buffer)
            if not len(stamps):
                yield from self._packets(self._clock.flush() if self._is_idle() else [])
                continue
            with contextlib.suppress(LostError):  # the next pull raises it again
                stamps = [*stamps, *inlet.pull_chunk(0.0, len(buffer) - 1, buffer[1:])[1]]
            samples, self._heard = buffer[: len(stamps)].astype(SAMPLE_DTYPE), time.perf_counter()
            if is_new:
                is_new = False
                yield from self._begin(*montage_of(info, samples))
            yield from self._packets(self._clock.add(samples, np.array(stamps)))

    def _is_idle(self) -> bool:
        return bool(self._montage) and time.perf_counter() > self._heard + 10 * POLL_SECONDS

    def _begin(self, montage: Montage, guess: str) -> Iterator[Montage | Notice]:
        if montage != self._montage:
            names = montage.names
            column = names.index(MARKER_INDEX) if MARKER_INDEX in names else None
            self._clock, self._placer = StampClock(montage.rate), MarkerPlacer(montage.rate, column)
            self._montage = montage
            yield montage
            if guess:
                yield Notice(guess)

    def _packets(self, stretches: list[Stretch]) -> Iterator[Packet | Notice]:
        for uid, inlet in list(self._marker_inlets.items()) if stretches else ():
            try:
                self._placer.add(inlet.pull())
            except _FAILURES:
                del self._marker_inlets[uid]
        for stretch in stretches:
            had_wrong_clock = self._placer.has_wrong_clock
            markers = self._placer.due(stretch, self._clock)
            if self._placer.has_wrong_clock and not had_wrong_clock:
                yield Notice(
                    "A marker's stamp is not on LSL's clock, so it was placed as it arrived, and "
                    "may be late. Have its sender stamp it with local_clock()."
                )
            yield Packet(stretch.samples, markers, stretch.lost, False, self._heard)
