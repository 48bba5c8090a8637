"""Settings in flash. All fields are little-endian.

version (1)  for each setting: address (1), value (4, signed)  CRC-32 of all that (4)
"""

import os
import struct
from binascii import crc32

VERSION = 1
PATH = "settings.bin"

_ENTRY = "<Bi"
_ENTRY_BYTES = 5


def load() -> dict[int, int]:
    """Values by address; none if the file is missing, damaged or of another version."""
    try:
        with open(PATH, "rb") as file:
            data = file.read(1024)
    except OSError:
        return {}
    body = data[:-4]
    if len(body) % _ENTRY_BYTES != 1 or body[0] != VERSION or data != _checked(body):
        return {}
    entries = (struct.unpack_from(_ENTRY, body, at) for at in range(1, len(body), _ENTRY_BYTES))
    return {entry[0]: entry[1] for entry in entries}


def save(settings: dict[int, int]) -> None:
    """Replace the file in one step, so that losing power leaves the old one or the new."""
    entries = b"".join(struct.pack(_ENTRY, *entry) for entry in sorted(settings.items()))
    try:
        with open(PATH + ".new", "wb") as file:
            file.write(_checked(bytes([VERSION]) + entries))
        os.rename(PATH + ".new", PATH)
    except OSError as error:  # a full or worn flash must not stop a recording
        print("The settings were not saved:", error)


def _checked(body: bytes) -> bytes:
    return body + struct.pack("<I", crc32(body))
