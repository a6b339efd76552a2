"""Errors and notes in the caller's words. They are written with the command's options, and Python gets keywords."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

_OPTION = re.compile(
    r"(?<![^\s(])--(axes|axis|band|channels|colour|crop|dataset|date-order|decimal|delimiter|downscale|encoding|fs|gain"
    r"|hop|hum|keep|mains|missing|mode|precision|raw|raw-channels|raw-shape|remove|resample|scale|size|skip-rows"
    r"|spectra|time-column|time-unit)(?![\w-]|\.\w)"
)
_is_command = False
"""For the whole process, as a file may be read on another thread."""


@contextmanager
def as_the_command() -> Iterator[None]:
    global _is_command
    was, _is_command = _is_command, True
    try:
        yield
    finally:
        _is_command = was


def in_callers_words(message: str) -> str:
    return message if _is_command else _OPTION.sub(lambda found: f"`{found[1].replace('-', '_')}`", message)


class OptionError(ValueError):
    """Its message names an option."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(in_callers_words(each) if isinstance(each, str) else each for each in args))


class Note(str):
    """Something that the user should know, in their own words. Code goes by its attributes, and never by its text."""

    code: str | None
    """Its kind, for the few that later steps withdraw or pass over."""
    option: str | None
    """The keyword that settles it, if there is one."""

    def __new__(cls, text: str, code: str | None = None) -> "Note":
        if isinstance(text, Note):
            return text
        note, named = super().__new__(cls, in_callers_words(text)), _OPTION.search(text)
        note.code, note.option = code, named[1].replace("-", "_") if named else None
        return note

    def reworded(self, text: str) -> "Note":
        note = Note(str(text), self.code)
        note.option = self.option
        return note

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)  # so that no pickle names a private class
