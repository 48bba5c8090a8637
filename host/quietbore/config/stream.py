"""The [stream] table of the setup file."""

from dataclasses import dataclass
from typing import Literal

from quietbore.util.errors import QuietboreError

LOOPBACK = "127.0.0.1"
RDA_PORT = 51244  # that of Brain Products' float32 server


@dataclass(frozen=True, kw_only=True)
class StreamSettings:
    """Where `--lsl`, `--rda` and `--monitor` serve. A port of 0 takes a free one."""

    lsl_name: str = "Quietbore"
    lsl_scope: Literal["machine", "network"] = "machine"
    rda_address: str = LOOPBACK
    rda_port: int = RDA_PORT
    monitor_port: int = 0

    def __post_init__(self) -> None:
        for name in "lsl_name", "rda_address":  # an empty address would mean every interface
            if not (text := getattr(self, name)).strip() or not text.isprintable():
                raise QuietboreError(f"stream.{name} must be one line of text, not {text!r}")
        for name in "rda_port", "monitor_port":
            if not 0 <= (port := getattr(self, name)) <= 65535:
                raise QuietboreError(f"stream.{name} is {port}; it must be 0 to 65535")
