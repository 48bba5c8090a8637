"""An LSL stream's channels, from its description."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from quietbore.io.lsl_description import channel_units
from quietbore.sources.amplifier.montage import Montage


def described(info: Any, key: str) -> list[str]:
    """Each channel's entry under `key`, or "" where the stream has none."""
    values, channel = [], info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        values.append(channel.child_value(key).strip())
        channel = channel.next_sibling("channel")
    return values


def montage_of(info: Any, samples: NDArray[Any]) -> tuple[Montage, str]:
    """The montage of a stream that begins with `samples`, and any guess that had to be made."""
    types, units, scales, guess = channel_units(lambda key: described(info, key), samples)
    names = tuple(described(info, "label"))
    rate = float(info.nominal_srate())
    return Montage(rate, names, tuple(types), tuple(units), tuple(scales.tolist())), guess
