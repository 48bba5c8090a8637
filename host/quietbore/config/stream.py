"""The [stream] table of the setup file."""

from dataclasses import dataclass

from quietbore.config.declaration import Table, setting

LOOPBACK = "127.0.0.1"
RDA_PORT = 51244  # that of Brain Products' float32 server
SPARE_RDA_PORT = 51254  # RecView's, which serves corrected EEG beside Recorder


@dataclass(frozen=True, kw_only=True)
class StreamSettings(Table):
    """Where `--lsl`, `--rda` and `--monitor` serve. By default only this computer can connect."""

    KEY = "stream"

    lsl_name: str = setting(
        "Quietbore", "The name of the LSL stream of EEG. That of the markers has `-Markers` added."
    )
    lsl_scope: str = setting(
        "machine",
        '`"network"` lets other computers read the LSL streams. It leaves liblsl to its own '
        "configuration, which by default reaches the whole site.",
        choices=("machine", "network"),
    )
    lsl_search: str = setting(
        "machine",
        'Where `--from lsl://` looks for the amplifier. `"network"` leaves that to liblsl\'s own '
        "configuration, and so does setting `LSLAPICFG`.",
        choices=("machine", "network"),
    )
    rda_address: str = setting(
        LOOPBACK,
        'Where the RDA server listens. An interface\'s address, or `"0.0.0.0"` for all, lets other '
        "computers read it.",
    )
    rda_port: int = setting(
        RDA_PORT,
        "The RDA server's port; 0 takes a free one. The default is Recorder's own, so with "
        f"`--from` it becomes {SPARE_RDA_PORT}, unless Recorder is on another computer.",
        low=0,
        high=65535,
    )
    rda_block_samples: int = setting(
        1,
        "Output samples in every RDA block. 1 adds no delay, and suits any block size in BCI2000. "
        "Raise it for a client that is slow for each block.",
        low=1,
        high=10_000,
    )
    monitor_port: int = setting(0, "The monitor's port; 0 takes a free one.", low=0, high=65535)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in "lsl_name", "rda_address":  # an empty address would mean every interface
            if not (text := getattr(self, name)).strip() or not text.isprintable():
                raise self._refusal(name, "one line of text")
