"""Short acquisitions for the checks."""

import contextlib
import time
from collections.abc import Iterator

from quietbore.config.gradient import GradientSettings
from quietbore.config.rack import RackSettings
from quietbore.core.block import Block
from quietbore.core.layout import Layout
from quietbore.rack.acquisition import Acquisition, RackInfo
from quietbore.rack.connection import Connection, LinkLost

SILENCE_SECONDS = 30


@contextlib.contextmanager
def acquiring(
    connection: Connection,
    rack: RackInfo,
    settings: RackSettings,
    *,
    with_mcu: bool = False,
    gradient: GradientSettings | None = None,
) -> Iterator[Acquisition]:
    """A run of a prepared rack, on as many of its channels as the link carries."""
    layout = Layout(rack.rate, tuple(map(str, range(rack.channels_that_fit()))), ())
    acquisition = Acquisition(
        connection, rack, layout, gradient or GradientSettings(), settings, with_mcu=with_mcu
    )
    yield acquisition
    acquisition.stop()


def blocks(acquisition: Acquisition, samples: float) -> Iterator[Block]:
    """The next blocks, until they span `samples`."""
    arrived = time.monotonic()
    while samples > 0:
        if len(block := acquisition.read()):
            samples, arrived = samples - len(block), time.monotonic()
        elif time.monotonic() > arrived + SILENCE_SECONDS:
            raise LinkLost("the rack answers, but sends no samples")
        yield block


def gather(acquisition: Acquisition, samples: float) -> Block:
    return Block.join(list(blocks(acquisition, samples)))
