"""What the monitor knows of a recording: the page's `Feed`, and the answer of `/state`."""

from __future__ import annotations

import dataclasses
import functools
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from quietbore.config.changes import CHANGEABLE, Change
from quietbore.config.setup import Setup
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import CorrectionStatus, SourceStatus
from quietbore.core.events import BEAT_KINDS, Event, Kind, standing_beats
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.ring import RingBuffer
from quietbore.core.spans import BadRange
from quietbore.dsp import signal
from quietbore.dsp.low_latency import working_rate
from quietbore.io.brainvision import MICROVOLTS
from quietbore.live.messages import Cleaned
from quietbore.live.monitor.history import History
from quietbore.pipeline.stages import check_change
from quietbore.viewer.feed import Channel, Description, PageMark, Rows, Signal

SECONDS, TRACES, COLUMNS = 5.0, 8, 500  # a trace is the least and greatest value in each column
LIT_SECONDS = {"trigger": 0.4, "reject": 2.0, "clipping": 2.0}
HEART_SECONDS = 8.0
MAX_HZ = 120


class View:
    """The cleaning thread adds to it, and the server's threads only read."""

    def __init__(
        self, layout: Layout, setup: Setup, units: Sequence[str] = (), title: str = ""
    ) -> None:
        self.setup, self.status = setup, SourceStatus()
        self.backlog = 0.0  # seconds from the latest block's arrival until it was cleaned
        self.live_status: dict[str, CorrectionStatus] = {}
        self._layout, self._rate = layout, setup.output.rate_for(layout.rate)
        self._template_rate = (
            working_rate(layout.rate, self._rate) if setup.output.low_latency else self._rate
        )
        described = zip(
            layout.names, layout.roles, units or [MICROVOLTS] * len(layout.names), strict=True
        )
        channels = [Channel(*each, good=n in layout.eeg) for n, each in enumerate(described)]
        self._description = Description(title, self._rate, channels, ["cleaned", "raw"], live=True)
        self._history = History(layout, self._rate)
        self._raw, self._cleaned = self._new_buffer(layout.rate, 0), self._new_buffer(self._rate, 0)
        self._bad: deque[BadRange] = deque(maxlen=400)
        self._events: deque[Event] = deque(maxlen=400)
        self._lit = dict.fromkeys(LIT_SECONDS, -np.inf)  # when each last had cause

    def add_raw(self, block: Block) -> None:
        self._history.add_raw(block)
        if block.start != self._raw.stop:
            self._raw = self._new_buffer(self._layout.rate, block.start)
        self._raw.append(block.samples if block.raw is None else block.raw)

    def add_cleaned(self, cleaned: Cleaned) -> None:
        self._history.add_cleaned(cleaned, self.status)
        block = cleaned.block
        if len(block) and block.start != self._cleaned.stop:
            self._cleaned = self._new_buffer(self._rate, block.start)
        self._cleaned.append(block.samples)
        self._bad.extend(cleaned.bad)
        self._events.extend(block.events)
        flags = np.bitwise_or.reduce(block.flags)
        for light, cause in (
            ("trigger", any(event.kind is Kind.TRIGGER for event in block.events)),
            (
                "reject",
                flags & SampleFlag.TRIGGER_IGNORED
                or any(g.rejected for g in self.live_status.values()),
            ),
            ("clipping", flags & SampleFlag.CLIPPED),
        ):
            if cause:
                self._lit[light] = block.stop / self._rate

    def check(self, change: Change) -> None:
        check_change(self._layout, self.setup, change)

    def describe(self) -> Description:
        return self._description

    def held(self) -> tuple[int, int]:
        return self._history.held()

    def read(self, signal: Signal, first: int, stop: int) -> Rows:
        return self._history.read(signal, first, stop)

    def marks(self, since: int) -> tuple[list[PageMark], int]:
        return self._history.marks(since)

    def health(self) -> dict[str, Any]:
        return vars(self.status) | {
            "backlog": self.backlog,
            "lights": self._lights(),
            "settings": self._settings(),
        }

    def averages(self, channel: int) -> dict[str, Any]:
        return {
            name: _average(self.live_status.get(name, CorrectionStatus()), channel, rate)
            for name, rate in (("gradient", self._template_rate), ("pulse", self._rate))
        }

    def state(self, channel: int) -> dict[str, Any]:
        """The last seconds around one channel, in one answer. The page has no need of it."""
        names, rate = self._layout.names, self._rate
        channel = min(max(channel, 0), len(names) - 1)
        shown = list(range(len(names)))[channel - channel % TRACES :][:TRACES]
        now = self._cleaned.stop / rate
        raw = _latest(self._raw, round(now * self._layout.rate), self._layout.rate, shown)
        cleaned = _latest(self._cleaned, round(now * rate), rate, shown)
        events = list(self._events)
        beats = [beat.index / rate for beat in standing_beats(_of(events, *BEAT_KINDS))]
        return {
            "now": now,
            "seconds": SECONDS,
            "names": names,
            "channel": channel,
            "shown": shown,
            "raw": _envelopes(raw),
            "cleaned": _envelopes(cleaned),
            "ecg": self._layout.ecg,
            "bad": [[why, first / rate, stop / rate] for why, first, stop in list(self._bad)],
            "triggers": [event.index / rate for event in _of(events, Kind.TRIGGER)],
            "beats": beats[-30:],
            "spectrum": {
                "raw": _spectrum(raw[:, shown.index(channel)], self._layout.rate, rate),
                "cleaned": _spectrum(cleaned[:, shown.index(channel)], rate, rate),
            },
            "averages": self.averages(channel),
            "heart_rate": _heart_rate([at for at in beats if at > now - HEART_SECONDS]),
            "lights": self._lights(),
            "rack": dataclasses.asdict(self.status),
            "settings": self._settings(),
        }

    def _lights(self) -> dict[str, bool]:
        now = self._cleaned.stop / self._rate
        return {light: now - at < LIT_SECONDS[light] for light, at in self._lit.items()}

    def _settings(self) -> dict[str, Any]:
        return {key: functools.reduce(getattr, key.split("."), self.setup) for key in CHANGEABLE}

    def _new_buffer(self, rate: float, first: int) -> RingBuffer:
        # The raw samples run ahead of the cleaned ones, by seconds with some pulse methods.
        return RingBuffer(round((SECONDS + 3) * rate), len(self._layout.names), first=first)


def _of(events: list[Event], *kinds: Kind) -> list[Event]:
    return [event for event in events if event.kind in kinds]


def _latest(buffer: RingBuffer, stop: int, rate: float, columns: list[int]) -> Samples:
    """The SECONDS before `stop`, about their median, with zeros for what is not held."""
    buffer, rows = buffer.frozen(), np.zeros((round(SECONDS * rate), len(columns)))
    origin = stop - len(rows)
    first, stop = max(origin, buffer.start), min(stop, buffer.stop)
    if first < stop:
        held = buffer.read(first, stop, columns)
        rows[first - origin : stop - origin] = held - np.median(
            held[:: len(held) // 99 + 1], axis=0
        )
    return np.nan_to_num(rows)


def _envelopes(samples: Samples) -> list[list[float]]:
    """For each channel, the least and the greatest value of each column in turn."""
    starts = np.arange(COLUMNS) * len(samples) // COLUMNS
    pairs = np.stack(
        [ufunc.reduceat(samples, starts) for ufunc in (np.minimum, np.maximum)], axis=1
    )
    return list(pairs.reshape(2 * COLUMNS, -1).T.round(1).tolist())


def _spectrum(samples: Samples, rate: float, output_rate: float) -> list[float]:
    """Decibels of µV² per hertz, at each hertz from 1."""
    power = signal.welch(samples, rate, nperseg=round(rate))[1]
    shown = power[1 : int(min(MAX_HZ, output_rate / 2)) + 1]
    return list((10 * np.log10(shown + 1e-6)).round(1).tolist())


def _average(live_status: CorrectionStatus, channel: int, rate: float) -> dict[str, Any]:
    wave = np.zeros(0)
    if live_status.template is not None and channel in live_status.columns:
        wave = np.nan_to_num(live_status.template[:, list(live_status.columns).index(channel)])
    return {
        "template": wave.round(1).tolist(),
        "seconds": len(wave) / rate,
        "count": live_status.averages,
        "shift": live_status.shift,
        "correlation": live_status.correlation,
    }


def _heart_rate(beats: list[float]) -> int | None:
    return round(60 / float(np.median(np.diff(beats)))) if len(beats) > 2 else None
