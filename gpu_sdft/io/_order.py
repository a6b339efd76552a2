"""What files' names say of their order and their starts."""

import datetime
import re
from collections.abc import Callable
from pathlib import Path

_TIME = r"(?:\D{1,4}?|)(?P<hour>\d\d)[-_.:h]?(?P<minute>\d\d)(?:[-_.:m]?(?P<second>\d\d)(?:\.(?P<part>\d{1,6}))?)?"
_YEAR = r"(?P<year>19[7-9]\d|20\d\d)"
_DATES = (
    rf"{_YEAR}[-_.]?(?P<month>\d\d)[-_.]?(?P<day>\d\d)",
    rf"(?P<day>\d\d)[-_.](?P<month>\d\d)[-_.]{_YEAR}",
    rf"(?P<month>\d\d)[-_.](?P<day>\d\d)[-_.]{_YEAR}",
)


def _seconds_in(path: str, pattern: str) -> float | None:
    if not (found := re.search(rf"(?<!\d){pattern}(?!\d)", Path(path).stem)):
        return None
    fields = {name: int(digits) for name, digits in found.groupdict().items() if digits and name != "part"}
    try:
        whole = datetime.datetime(**fields, tzinfo=datetime.UTC).timestamp()  # type: ignore[arg-type, misc]
    except ValueError:
        return None
    return whole + float(f"0.{found.groupdict().get('part') or 0}")


def dates_in(paths: list[str], with_time: bool) -> list[float] | None:
    """In seconds since 1970, if every name has a date of its own, and they can be read in only one way."""
    readings = {tuple(_seconds_in(path, date + _TIME * with_time) for path in paths) for date in _DATES}
    possible = [[each for each in reading if each is not None] for reading in readings if None not in reading]
    return possible[0] if len(possible) == 1 and len(set(possible[0])) == len(paths) else None


def _with_numbers_as_numbers(path: str) -> list[str | int]:
    return [int(part) if place % 2 else part.casefold() for place, part in enumerate(re.split(r"(\d+)", path))]


def is_as_a_shell_sorts(paths: list[str]) -> bool:
    """Most locales take no notice of case or punctuation."""
    keys: list[Callable[[str], str]] = [str, str.casefold, lambda path: re.sub(r"[\W_]", "", path.casefold())]
    return any(paths == sorted(paths, key=key) for key in keys)


def by_number(paths: list[str]) -> list[str]:
    """With part2 before part10."""
    return sorted(paths, key=_with_numbers_as_numbers)


def as_meant(typed: list[str]) -> list[str]:
    """The order that they were typed in, unless it is plainly a shell's: part1, part10, part2."""
    are_a_series = len({re.sub(r"\d+", "0", path) for path in typed}) == 1
    return by_number(typed) if are_a_series and is_as_a_shell_sorts(typed) else typed
