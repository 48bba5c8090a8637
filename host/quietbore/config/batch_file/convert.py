"""A whole batch file as one setup, with a remark on each line that the setup does not carry."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from quietbore.config.batch_file.commands import MEANINGS, PULSE, Codes
from quietbore.config.batch_file.parameters import COUNTS, Parameters
from quietbore.config.batch_file.script import Command, commands
from quietbore.config.declaration import all_settings
from quietbore.config.setup import VERSION, Setup, setup_from
from quietbore.util.errors import QuietboreError
from quietbore.util.text import read_any_text

_INSTEAD = {
    "OPENFILE": "name the recording after `quietbore clean`",
    "SAVEAS": "name the output with -o",
    "EKGNOISEREDUCTION": "MagLink 4.5 refuses it too; write it as EKGNOISEREDUCTION",
    "FOREACH": "`quietbore clean` takes many recordings, or a folder",
}


@dataclass
class Conversion:
    """Settings by dotted key, the line that gave each, and remarks by line."""

    values: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    remarks: list[tuple[int, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def toml(self) -> str:
        comments = [*(f"Line {line}: {text}" for line, text in self.remarks), *self.warnings]
        out = ["# From a MagLink batch file. The line numbers are that file's."]
        out += ["# " + "".join(c if c.isprintable() else " " for c in text) for text in comments]
        out.append(f"version = {VERSION}")
        table = ""
        for declared in (each for each in all_settings(Setup) if each.key in self.values):
            if table != (table := declared.key.rpartition(".")[0]):
                out += ["", f"[{table}]"]
            value = json.dumps(self.values[declared.key], ensure_ascii=False).replace(
                "\x7f", "\\u007f"
            )
            out.append(f"{declared.name} = {value}  # line {self.lines[declared.key]}")
        return "\n".join(out) + "\n"


def convert(path: Path) -> Conversion:
    """The setup for a batch file. Where two commands disagree, the first holds."""
    text, warnings = read_any_text(path)
    try:
        found = commands(text, COUNTS)
    except QuietboreError as error:
        raise QuietboreError(f"{path}: {error}") from None
    converter = _Converter(Conversion(warnings=warnings))
    for command in found:
        remarks = converter.take(command)
        converter.result.remarks += [
            (command.line, f"{command.words[0][:40]}: {r}") for r in remarks
        ]
    result = converter.result
    if not result.values:
        tried = {command.line for command in found if command.name.partition("_")[0] in MEANINGS}
        causes = "".join(f"; line {line}: {why}" for line, why in result.remarks if line in tried)
        raise QuietboreError(f"{path} has no artifact command that gives a setting{causes}")
    if "pulse.method" not in result.values:
        result.warnings.append(
            "No command reduces the pulse artifact, so the default method does; "
            'pulse.method = "none" leaves it in.'
        )
    if result.values.get(f"{PULSE}shift_limit") and "output.rate" not in result.values:
        result.warnings.append(
            f"{PULSE}shift_limit is in samples; set output.rate to the rate of the file that "
            "MagLink corrected."
        )
    return result


@dataclass
class _Converter:
    result: Conversion
    codes: Codes = field(default_factory=Codes)
    firm: set[str] = field(default_factory=set)  # the keys whose value is no fallback

    def take(self, command: Command) -> list[str]:
        """Add a command's settings, and return remarks on the rest of it."""
        if command.name not in MEANINGS:
            if command.name == "SET" and len(command.words) == 3:
                return ["no counterpart; its value is filled in where it is used"]
            instead = _INSTEAD.get(command.name.partition("_")[0])
            return [f"no counterpart; {instead}" if instead else "no counterpart"]
        try:
            return self._add(command)
        except QuietboreError as error:
            return [f"not converted: {error}"]

    def _add(self, command: Command) -> list[str]:
        codes, result = dataclasses.replace(self.codes), self.result
        meaning = MEANINGS[command.name](Parameters(command), codes)
        declared, new = {each.key: each for each in all_settings(Setup)}, {}
        for key, value in (meaning.fallbacks | meaning.values).items():
            if value is not None and key not in self.firm:
                try:
                    new[key] = declared[key].checked(value)
                except QuietboreError as error:
                    meaning.remarks.append(f"left out: {error}")
            elif meaning.values.get(key) is not None:
                held = json.loads(json.dumps(result.values[key]))  # with lists for tuples
                if value != held:
                    meaning.remarks.append(
                        f"{key} = {json.dumps(value)} has no counterpart: a setup has one value, "
                        f"and line {result.lines[key]} gave {json.dumps(held)}"
                    )
        setup_from(result.values | new)  # for the rules that join several settings
        result.values |= new
        result.lines |= dict.fromkeys(new, command.line)
        self.codes, self.firm = codes, self.firm | (new.keys() & meaning.values.keys())
        if command.inside in ("if", "proc"):
            meaning.remarks.append(
                f"taken as if it always ran, though it is inside `{command.inside}`"
            )
        return meaning.remarks
