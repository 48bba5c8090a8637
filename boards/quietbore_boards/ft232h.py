"""The FT232H's EEPROM, which makes it a 245 FIFO that the host sees as a serial port.

The layout is the one that libftdi and pyftdi use. The chip ignores an EEPROM whose checksum fails.
"""

import contextlib
import secrets
import struct
from collections.abc import Callable, Iterator
from pathlib import Path

import usb.core
import usb.util
from pyftdi.ftdi import Ftdi

from quietbore.util.atomic import staged
from quietbore.util.errors import QuietboreError
from quietbore_boards import udev

FT232H = (0x0403, 0x6014)  # USB vendor and product

_BYTES = 256  # of a 93C56, and all that is used of a 93C66
_BLANK = b"\xff" * _BYTES
_IDS = struct.pack("<2H", *FT232H)
_MODE_MASK, _FIFO_245, _SERIAL_PORT_DRIVER = 0x0F, 0x01, 0x10  # in byte 0
_STRING_TABLE, _CHIP_TYPE, _STRINGS = 0x0E, 0x1E, 0xA0


def set_fifo_mode(backup: Path) -> bool:
    """Returns whether anything had to change. If so, the old contents are in `backup`."""
    return _rewrite(_with_fifo_mode, backup)


def restore(saved: Path, backup: Path) -> bool:
    """The same, for putting back an earlier backup."""
    with saved.open("rb") as file:
        image = file.read(_BYTES + 1)
    if image != _BLANK and not (_is_valid(image) and image[2:6] == _IDS):
        raise QuietboreError(f"{saved} is not the contents of an FT232H's EEPROM, or is damaged")
    return _rewrite(lambda _: image, backup)


def _with_fifo_mode(old: bytes) -> bytes:
    image = bytearray(old) if _is_valid(old) else _new_image()
    image[0] = image[0] & ~_MODE_MASK | _FIFO_245 | _SERIAL_PORT_DRIVER
    image[-2:] = _checksum(image[:-2])
    return bytes(image)


def _new_image() -> bytearray:
    """Bus-powered at 100 mA, with a serial number so that its port keeps its name."""
    image = bytearray(_BYTES)
    release, bus_powered, milliamps, has_serial_number = 0x0900, 0x80, 100, 0x08
    image[2:11] = _IDS + struct.pack(
        "<H3B", release, bus_powered, milliamps // 2, has_serial_number
    )
    image[_CHIP_TYPE] = 0x56
    at = _STRINGS
    for number, text in enumerate(["FTDI", "Quietbore link", "QB" + secrets.token_hex(3).upper()]):
        length = 2 + 2 * len(text)
        descriptor = bytes([length, usb.util.DESC_TYPE_STRING]) + text.encode("utf-16-le")
        struct.pack_into("2B", image, _STRING_TABLE + 2 * number, at, length)
        image[at : at + length] = descriptor
        at += length
    return image


def _checksum(body: bytes | bytearray) -> bytes:
    total = 0xAAAA
    for (word,) in struct.iter_unpack("<H", body):
        total ^= word
        total = (total << 1 | total >> 15) & 0xFFFF
    return total.to_bytes(2, "little")


def _is_valid(image: bytes) -> bool:
    return len(image) == _BYTES and image[-2:] == _checksum(image[:-2])


def _rewrite(change: Callable[[bytes], bytes], backup: Path) -> bool:
    with _opened() as chip:
        old = chip.read_eeprom()
        new = change(old)
        if new == old:
            return False
        with staged([backup], overwrite=False) as scratch:
            scratch.write_bytes(old)
        try:
            chip.overwrite_eeprom(new, dry_run=False)
            if chip.read_eeprom() == new:
                return True
            chip.overwrite_eeprom(old, dry_run=False)
        except OSError as error:
            raise QuietboreError(
                f"writing the FT232H's EEPROM was cut short ({error}). Its old contents are in "
                f"{backup}; plug it in again, and put them back with --restore"
            ) from error
    raise QuietboreError(
        "the FT232H's EEPROM did not keep what was written, and its old contents were written "
        "back; the module needs a 93C56 or 93C66, and may have none"
    )


@contextlib.contextmanager
def _opened() -> Iterator[Ftdi]:
    device, chip = _find(), Ftdi()
    try:
        chip.open_from_device(device)
        yield chip
    except OSError as error:
        if error.filename:  # of the backup, not of the device
            raise
        raise QuietboreError(
            f"the FT232H could not be read ({error}). Close any program that uses its serial "
            f"port; on Windows, use FT_PROG instead; {udev.ADVICE}"
        ) from error
    finally:
        with contextlib.suppress(OSError):  # it may have been unplugged
            chip.close()
        usb.util.dispose_resources(device)


def _find() -> usb.core.Device:
    try:
        devices = list(usb.core.find(find_all=True, idVendor=FT232H[0], idProduct=FT232H[1]))
    except usb.core.NoBackendError:
        raise QuietboreError(
            "libusb is not installed: install libusb-1.0-0 (Debian, Ubuntu), or on macOS run "
            "brew install libusb; on Windows, use FT_PROG instead"
        ) from None
    if not devices:
        raise QuietboreError("no FT232H is plugged in")
    if len(devices) > 1:
        # A blank one has no serial number to choose it by, and many JTAG cables are FT232Hs.
        raise QuietboreError(f"{len(devices)} FT232Hs are plugged in; unplug all but the rack's")
    return devices[0]
