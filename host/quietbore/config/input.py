"""The [input] table of the setup file."""

from dataclasses import dataclass

from quietbore.config.declaration import Table, setting


@dataclass(frozen=True)
class InputSettings(Table):
    """How a recording's file, and the tables that go with it, are read."""

    KEY = "input"

    cnt_bits: int = setting(
        0,
        "The width of a Neuroscan `.cnt` file's samples. 0 judges it from the samples, since the "
        "header is often wrong.",
        choices=(0, 16, 32),
    )
    cnt_samples: int = setting(
        0,
        "The length of a Neuroscan `.cnt` file, in samples. 0 judges it from the header and the "
        "samples, since other data may follow them.",
        low=0,
        high=2**32 - 1,
    )
    xdf_stream: str = setting(
        "", 'The name or number of the stream to clean in an XDF file. `""` takes the one of EEG.'
    )
    code_page: str = setting(
        "",
        'The encoding of tables that are not Unicode, such as `"cp1251"`, `"cp932"` or '
        '`"mac-roman"`. `""` assumes that of this computer on Windows and `"cp1252"` elsewhere, '
        "with a warning.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            b"\xe9".decode(self.code_page or "cp1252", "replace")
        except (LookupError, ValueError):
            raise self._refusal("code_page", 'the name of an encoding, such as "cp1250"') from None
