"""The commands in a batch file, which is Tcl. Nothing in it is run."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from quietbore.util.errors import QuietboreError

_CONTROL = ("if", "for", "foreach", "while", "proc", "catch")
_SPACE = re.compile(r"(?:[^\S\n]|\\[^\S\n]*\n)*")
_COMMENT = re.compile(r"#(?:\\\n|.)*")
_QUOTED = re.compile(r'["“]((?:\\.|[^"”\\])*)["”]', re.DOTALL)
_BARE = re.compile(r"(?:\$\{[^}\n]*\}|\[[^]\n]*\]|\\(?![^\S\n]*\n)|[^\s;\\])+")
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
_STARTS = re.compile(
    "(?!STIMULUS|RESPONSE|VOLTAGE$|POSITIVE|NEGATIVE|[A-Z]+PASS$|BANDSTOP|PROCESS$|REMOVE$"
    r"|CHANGECODE$|FALSE)([A-Z_]{5,}\d?|FMRI|QRS|SET|IF|FOR|PROC|PUTS|INCR)"
)
_MAX_DEPTH, _MAX_WORD = 20, 4096


@dataclass
class Command:
    """`inside` names the loop or condition that holds it, if any."""

    line: int
    words: list[str] = field(default_factory=list)
    inside: str = ""

    @property
    def name(self) -> str:
        return self.words[0].upper()


def commands(text: str, counts: Mapping[str, int]) -> list[Command]:
    """Every command, with the variables that were `set` filled in.

    One that has fewer parameters than `counts` gives it goes on in the next line if that does not
    start a command, since the manual prints long ones so.
    """
    found: list[Command] = []
    for command in _commands(text, 1, {}, ()):
        last = found[-1] if found else None
        room = counts.get(last.name, 0) + 1 - len(last.words) if last else 0
        if last and len(command.words) <= room and not _STARTS.fullmatch(command.name):
            last.words += command.words
        else:
            found.append(command)
    return found


def _commands(
    text: str, first: int, variables: dict[str, str], inside: tuple[str, ...]
) -> Iterator[Command]:
    for words in _statements(text, first):
        filled = [word if braced else _filled(word, variables) for _, word, braced in words]
        yield (command := Command(words[0][0], filled, inside[-1] if inside else ""))
        if command.name == "SET" and len(filled) == 3:
            # Under a condition, which value it ends with cannot be known.
            known = "if" not in inside and len(filled[2]) < _MAX_WORD
            variables[filled[1]] = filled[2] if known else f"${filled[1]}"
        elif (control := command.name.lower()) in _CONTROL and len(inside) < _MAX_DEPTH:
            for at, (line, body, braced) in enumerate(words):
                last_of_clause = at + 1 == len(words) or filled[at + 1] in ("else", "elseif")
                if braced and last_of_clause:
                    yield from _commands(body, line, variables, (*inside, control))
        elif command.name in ("INCR", "APPEND", "UNSET") and len(filled) > 1:
            variables.pop(filled[1], None)


def _filled(word: str, variables: Mapping[str, str]) -> str:
    return _VARIABLE.sub(lambda found: variables.get(found[1] or found[2], found[0]), word)


def _statements(text: str, line: int) -> Iterator[list[tuple[int, str, bool]]]:
    """Each statement's words: the line, the text, and whether it was in braces."""
    words: list[tuple[int, str, bool]] = []
    at, text = 0, text + "\n"
    while at < len(text):
        if (found := _SPACE.match(text, at)) and found[0]:
            end = found.end()
        elif text[at] in "\n;":
            if words:
                yield words
            words, end = [], at + 1
        elif not words and (found := _COMMENT.match(text, at)):
            end = found.end()
        elif text[at] == "{":
            end = _closing(text, at, line)
            words.append((line, text[at + 1 : end - 1], True))
        elif text[at] in '"“':
            if not (found := _QUOTED.match(text, at)):
                raise QuietboreError(f"line {line} has a quote that is not closed")
            words.append((line, found[1], False))
            end = found.end()
        else:
            end = found.end() if (found := _BARE.match(text, at)) else at + 1
            words.append((line, text[at:end], False))
        line, at = line + text.count("\n", at, end), end
    if words:
        yield words


def _closing(text: str, start: int, line: int) -> int:
    depth = 0
    for brace in re.compile("[{}]").finditer(text, start):
        if not (depth := depth + (1 if brace[0] == "{" else -1)):
            return brace.end()
    raise QuietboreError(f"line {line} has a brace that is not closed")
