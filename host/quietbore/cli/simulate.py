"""`quietbore simulate`: a virtual rack or amplifier for `record` to reach."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from quietbore.cli import options
from quietbore.cli.signals import asked_to_stop

if TYPE_CHECKING:
    from quietbore_sim.amplifier.lsl import LslAmplifier
    from quietbore_sim.amplifier.playback import Playback
    from quietbore_sim.amplifier.rda import RdaAmplifier
    from quietbore_sim.rack.rack import VirtualRack
    from quietbore_sim.rack.server import Source

LSL_NAME = "SimulatedAmplifier"


@click.command()
@click.option(
    "--replay",
    type=options.PATH,
    metavar="FILE",
    help="Play this recording, and not a simulated scan.",
)
@click.option(
    "--seconds",
    type=click.FloatRange(5, 3600),
    callback=options.positive,
    default=120,
    metavar="S",
    help="Length of the simulated scan.",
)
@click.option(
    "--channels",
    type=click.IntRange(1, 256),
    default=8,
    metavar="N",
    help="Its channels, the ECG included.",
)
@click.option(
    "--speed",
    type=float,
    callback=options.positive,
    default=1.0,
    metavar="SPEED",
    help="Times real time, if the machine can.",
)
@options.listen
@click.option(
    "--as",
    "device",
    type=click.Choice(["rack", "rda", "lsl"]),
    default="rack",
    help="Be a rack, BrainVision Recorder, or an LSL amplifier.",
)
@click.option("--name", default=LSL_NAME, metavar="NAME", help="The LSL stream's name.")
@click.option("--network", is_flag=True, help="Let other computers read the amplifier.")
def simulate(
    replay: Path | None,
    seconds: float,
    channels: int,
    speed: float,
    listen: int,
    device: str,
    name: str,
    network: bool,
) -> None:
    """Play a simulated scan or a file as a rack or an amplifier would, until Ctrl-C."""
    if device == "lsl" and listen:
        raise click.UsageError("an LSL stream has no --listen port; it is found by its --name")
    if device != "lsl" and name != LSL_NAME:
        raise click.UsageError("--name needs --as lsl")
    if not (name.strip() and name.isprintable()):
        raise click.UsageError("--name must be one line of text")
    if device == "rack":
        if network:
            raise click.UsageError("--network needs --as rda or --as lsl")
        _serve_rack(replay, seconds, channels, speed, listen)
        return
    from quietbore_sim.amplifier.lsl import LslAmplifier
    from quietbore_sim.amplifier.playback import file_playback, scan_playback
    from quietbore_sim.amplifier.rda import RdaAmplifier

    if replay:
        playback = file_playback(replay, only_voltages=device == "rda")
    else:
        playback = scan_playback(seconds, channels)
    if device == "rda":
        _serve(RdaAmplifier(playback, speed=speed, port=listen, network=network), playback)
    else:
        _serve(LslAmplifier(playback, name, speed=speed, network=network), playback)


def _serve(amplifier: RdaAmplifier | LslAmplifier, playback: Playback) -> None:
    from quietbore.cli.display import say, shell_word

    url = shell_word(amplifier.url)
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
    from quietbore.cli.display import say, shell_word
    from quietbore_sim.rack.server import RackServer
    from quietbore_sim.rack.sources import ReplaySource, ScanSource
    from quietbore_sim.scan import simulate_scan

    source: Source
    if replay:
        source = ReplaySource(replay)
    else:
        scan = simulate_scan(seconds=seconds, channels=channels, realistic=True, rack=True)
        source = ScanSource(scan)
    with start_rack(source) as rack, asked_to_stop() as stop:
        server = RackServer(rack, source, speed=speed, address=("127.0.0.1", listen))
        say("Channels", ", ".join(source.names))
        length = source.length / source.rate
        command = f"quietbore record --port {server.url} -o out.vhdr --seconds {length:g}"
        # A rack does not know what is plugged into it, so the names go by way of the command.
        if any("," in name for name in source.names):
            say("Note", "A name holds a comma, so give the names in a setup's channels.names.")
        else:
            command += f" --names {shell_word(','.join(source.names))}"
        say("Record with", command)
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
