"""The parameters of each artifact command, in the order of the MagLink RT 4.5 manual."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

from quietbore.config.batch_file.script import Command
from quietbore.util.errors import QuietboreError

_ORDER = {
    "FMRI": """code trigger start duration slices averages rate correlate shift continuous filter
        cutoff offset threshold preview output""",
    "EKGNOISEREDUCTION": """output start stop averages trigger code threshold direction channel
        insert insert_code filter filter_type high_pass high_pass_db low_pass low_pass_db
        notch_start notch_stop notch_db refractory correlate correlation_start correlation_stop
        shift percent correlation_channel dilate""",
    "CORRELATEPEAKS": """trigger code correlation_start correlation_stop shift averages
        correlation_channel bad_peaks new_code percent""",
    "IMPORTEVENT": "replace seconds file",
    "QRS": "channel code",
    "SUBTRACTAVG": "output trigger code file dilate channels",
}
COUNTS = {name: len(order.split()) for name, order in _ORDER.items()}
_FLAGS = dict.fromkeys(("y", "yes", "1", "true", "on"), True)
_FLAGS |= dict.fromkeys(("n", "no", "0", "false", "off", ""), False)


class Parameters:
    """A command's parameters by name. MagLink writes "x" for one that does not apply."""

    def __init__(self, command: Command) -> None:
        names = _ORDER[command.name].split()
        words = ["" if word.lower() == "x" else word.strip() for word in command.words[1:]]
        # The manual's own examples miscount the run of x between the code and the last eight.
        if command.name == "EKGNOISEREDUCTION" and len(words) > 14 and not any(words[6:-8]):
            words[6:-8] = [""] * (len(names) - 14)
        if len(words) != len(names):
            raise QuietboreError(
                f"it has {len(words)} parameters, and version 4.5's has {len(names)}"
            )
        self._words = dict(zip(names, words, strict=True))

    def raw(self, name: str) -> str:
        return self._words[name]

    def text(self, name: str) -> str | None:
        if (word := self._words[name]).startswith("[") or "$" in word:
            raise self._refusal(name, "a value that is known without running the file")
        return word or None

    def number(self, name: str) -> float | None:
        """An int, if it is whole."""
        if (word := self.text(name)) is None:
            return None
        with contextlib.suppress(ValueError):
            value = float(word.replace("\N{MINUS SIGN}", "-"))
            return int(value) if value.is_integer() else value
        raise self._refusal(name, "a number")

    def numbers(self, *names: str) -> list[float] | None:
        values = [value for name in names if (value := self.number(name)) is not None]
        return values if len(values) == len(names) else None

    def flag(self, name: str) -> bool:
        if (value := _FLAGS.get((self.text(name) or "").lower())) is None:
            raise self._refusal(name, "Y or N")
        return value

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """In lower case. It may be cut short, so long as only one choice starts so."""
        word = (self.text(name) or "").lower()
        if len(matches := [choice for choice in choices if choice.startswith(word)]) != 1:
            raise self._refusal(name, " or ".join(choices).upper())
        return matches[0]

    def _refusal(self, name: str, wanted: str) -> QuietboreError:
        place = list(self._words).index(name) + 1
        return QuietboreError(f"parameter {place} is {self._words[name] or 'x'!r}, not {wanted}")
