"""`quietbore simulate`: a virtual rack for `record` to reach."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from quietbore.cli.options import positive
from quietbore.cli.signals import asked_to_stop

if TYPE_CHECKING:
    from quietbore_sim.rack.rack import VirtualRack
    from quietbore_sim.rack.server import Source


def simulate(
    replay: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Play this recording, and not a simulated scan."),
    ] = None,
    seconds: Annotated[
        float, typer.Option(metavar="S", min=5, max=3600, help="Length of the simulated scan.")
    ] = 120,
    channels: Annotated[
        int, typer.Option(metavar="N", min=1, max=256, help="Its channels, the ECG included.")
    ] = 8,
    speed: Annotated[
        float, typer.Option(callback=positive, help="Times real time, if the machine can.")
    ] = 1.0,
    listen: Annotated[
        int, typer.Option(metavar="PORT", min=0, max=65535, help="TCP port; 0 takes a free one.")
    ] = 0,
) -> None:
    """Run the gateware and the firmware as a rack on this machine, until Ctrl-C."""
    from quietbore.cli.display import say
    from quietbore_sim.rack.server import RackServer
    from quietbore_sim.rack.sources import ReplaySource, ScanSource
    from quietbore_sim.scan import simulate_scan

    source: Source
    if replay:
        source = ReplaySource(replay)
    else:
        source = ScanSource(simulate_scan(seconds=seconds, channels=channels, realistic=True))
    with start_rack(source) as rack, asked_to_stop() as stop:
        server = RackServer(rack, source, speed=speed, address=("127.0.0.1", listen))
        say("Channels", ", ".join(source.names))
        length = source.length / source.rate
        say("Record with", f"quietbore record --port {server.url} -o out.vhdr --seconds {length:g}")
        server.serve(stop)


def start_rack(source: Source) -> VirtualRack:
    """The best virtual rack that this machine can run. Says which that is."""
    from quietbore.cli.display import progress_bar, say
    from quietbore_sim.rack.rack import VirtualRack

    with progress_bar("Starting the rack (the first time compiles it)", None):
        rack = VirtualRack(rate=source.rate, inputs=len(source.names))
    say("Gateware", rack.core.description)
    say("Firmware", rack.mcu.description)
    return rack
