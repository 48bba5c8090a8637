"""Programming the FPGA's configuration flash and the Pico."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from serial.tools.list_ports import comports

from quietbore.util.errors import QuietboreError
from quietbore_boards.products import BITSTREAM, FIRMWARE
from quietbore_boards.tools import find_programmer

MICROPYTHON_PICO = (0x2E8A, 0x0005)  # USB vendor and product

# Runs on the Pico. An old module must go, since a .py file would hide the new .mpy.
_EMPTY_FOLDERS = """\
import os
for folder in {!r}:
    try:
        os.mkdir(folder)
    except OSError:
        for entry in list(os.ilistdir(folder)):
            if entry[1] == 0x8000:
                os.remove(folder + "/" + entry[0])
"""


@dataclass(frozen=True)
class Job:
    """One run of a programmer, in the folder of a build."""

    target: str
    command: list[str]

    def run(self, folder: Path) -> None:
        if status := subprocess.run(self.command, cwd=folder, stdin=subprocess.DEVNULL).returncode:
            raise QuietboreError(
                f"the {self.target} was not programmed: its programmer ended with status {status}"
            )


def fpga_job() -> Job:
    options = ["--board", "ulx3s", "--write-flash", "--verify", str(BITSTREAM)]
    return Job("FPGA", [*find_programmer("openFPGALoader"), *options])


def pico_job(files: list[Path], port: str | None) -> Job:
    """Copy the firmware among `files`, with main.py last, and restart."""
    bundle = [path.relative_to(FIRMWARE) for path in files if path.is_relative_to(FIRMWARE)]
    folders = sorted({path.parent.as_posix() for path in bundle} - {"."})
    command = [*find_programmer("mpremote"), "connect", f"port:{port or _find_pico()}"]
    command += ["exec", _EMPTY_FOLDERS.format(folders), "+"]
    for path in sorted(bundle, key=lambda path: path == Path("main.py")):
        command += ["fs", "cp", (FIRMWARE / path).as_posix(), f":{path.as_posix()}", "+"]
    return Job("Pico", [*command, "reset"])


def _find_pico() -> str:
    # Left to itself mpremote takes the first USB serial port, and a rack has three.
    ports = sorted(port.device for port in comports() if (port.vid, port.pid) == MICROPYTHON_PICO)
    if not ports:
        raise QuietboreError(
            "no Pico with MicroPython is plugged in; pass --pico-port, or --only fpga"
        )
    if len(ports) > 1:
        raise QuietboreError(f"there are Picos on {', '.join(ports)}; choose with --pico-port")
    return ports[0]
