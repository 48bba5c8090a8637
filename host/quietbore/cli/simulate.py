"""`quietbore simulate`: a virtual rack or amplifier for `record` to reach."""

from __future__ import annotations

import enum
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from quietbore.cli.options import positive
from quietbore.cli.signals import asked_to_stop

if TYPE_CHECKING:
    from quietbore_sim.amplifier.lsl import LslAmplifier
    from quietbore_sim.amplifier.playback import Playback
    from quietbore_sim.amplifier.rda import RdaAmplifier
    from quietbore_sim.rack.rack import VirtualRack
    from quietbore_sim.rack.server import Source

LSL_NAME = "SimulatedAmplifier"


class Device(enum.StrEnum):
    RACK = "rack"
    RDA = "rda"
    LSL = "lsl"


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
    device: Annotated[
        Device,
        typer.Option("--as", help="Be a rack, BrainVision Recorder, or an LSL amplifier."),
    ] = Device.RACK,
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="The LSL stream's name.")
    ] = LSL_NAME,
    network: Annotated[
        bool, typer.Option("--network", help="Let other computers read the amplifier.")
    ] = False,
) -> None:
    """Play a simulated scan or a file as a rack or an amplifier would, until Ctrl-C."""
    if device is Device.LSL and listen:
        raise typer.BadParameter("an LSL stream has no --listen port; it is found by its --name")
    if device is not Device.LSL and name != LSL_NAME:
        raise typer.BadParameter("--name needs --as lsl")
    if not (name.strip() and name.isprintable()):
        raise typer.BadParameter("--name must be one line of text")
    if device is Device.RACK:
        if network:
            raise typer.BadParameter("--network needs --as rda or --as lsl")
        _serve_rack(replay, seconds, channels, speed, listen)
        return
    from quietbore_sim.amplifier.lsl import LslAmplifier
    from quietbore_sim.amplifier.playback import file_playback, scan_playback
    from quietbore_sim.amplifier.rda import RdaAmplifier

    if replay:
        playback = file_playback(replay, only_voltages=device is Device.RDA)
    else:
        playback = scan_playback(seconds, channels)
    if device is Device.RDA:
        _serve(RdaAmplifier(playback, speed=speed, port=listen, network=network), playback)
    else:
        _serve(LslAmplifier(playback, name, speed=speed, network=network), playback)


def _serve(amplifier: RdaAmplifier | LslAmplifier, playback: Playback) -> None:
    from quietbore.cli.display import say

    # Double quotes suit every system's shell, where they are enough.
    url = amplifier.url
    url = f'"{url}"' if re.fullmatch(r"[\w:/.-]* [\w:/. -]*", url) else shlex.quote(url)
    length = playback.length / playback.rate
    with asked_to_stop() as stop:
        say("Channels", ", ".join(playback.names))
        for note in playback.notes:
            say("Note", note)
        say("Record with", f"quietbore record --from {url} -o out.vhdr --seconds {length:.10g}")
        amplifier.serve(stop)


def _serve_rack(
    replay: Path | None, seconds: float, channels: int, speed: float, listen: int
) -> None:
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
