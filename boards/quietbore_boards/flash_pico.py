"""Programming the Pico with mpremote."""

from pathlib import Path

from serial.tools.list_ports import comports

from quietbore.util.errors import QuietboreError
from quietbore_boards.products import FIRMWARE
from quietbore_boards.tools import find_programmer, run_programmer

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


class PicoProgrammer:
    """Making one finds mpremote, and touches no device."""

    def __init__(self, folder: Path, files: list[Path], port: str) -> None:
        self._folder = folder
        self._bundle = [path.relative_to(FIRMWARE) for path in files if FIRMWARE in path.parents]
        self._command = [*find_programmer("mpremote"), "connect", f"port:{port}"]

    def write(self) -> None:
        """Copy the firmware, with main.py last, and restart."""
        folders = sorted({path.parent.as_posix() for path in self._bundle} - {"."})
        command = [*self._command, "exec", _EMPTY_FOLDERS.format(folders), "+"]
        for path in sorted(self._bundle, key=lambda path: path == Path("main.py")):
            command += ["fs", "cp", (FIRMWARE / path).as_posix(), f":{path.as_posix()}", "+"]
        status, _ = run_programmer([*command, "reset"], self._folder)
        if status:
            raise QuietboreError(
                f"the Pico was not programmed: its programmer ended with status {status}"
            )


def find_pico(*, required: bool) -> str | None:
    # Left to itself mpremote takes the first USB serial port, and a rack has three.
    ports = sorted(port.device for port in comports() if (port.vid, port.pid) == MICROPYTHON_PICO)
    if required and not ports:
        raise QuietboreError("no Pico with MicroPython is plugged in; if one is, pass --pico-port")
    if len(ports) > 1:
        raise QuietboreError(f"there are Picos on {', '.join(ports)}; choose with --pico-port")
    return ports[0] if ports else None
