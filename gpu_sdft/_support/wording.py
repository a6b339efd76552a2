"""Errors in the caller's own words. They are written with the command's options, and Python gets the keywords."""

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
