"""The types that `quietbore.stages.canceller` takes, at their first address."""

from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout

__all__ = ["Block", "Event", "Kind", "Layout"]
