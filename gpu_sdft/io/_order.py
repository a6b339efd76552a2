"""What files' names say of their order and their starts."""

import datetime
import re
from collections.abc import Callable
from pathlib import Path

_TIME = r"(?:\D{1,4}?|)(?P<hour>\d\d)[-_.:h]?(?P<minute>\d\d)(?:[-_.:m]?(?P<second>\d\d)(?:\.(?P<part>\d{1,6}))?)?"
_TWELVE_HOUR = r"\D{1,4}?(?P<hour>\d\d?)[-_.:]?(?P<minute>\d\d)(?:[-_.:]?(?P<second>\d\d))?[\s_-]?(?P<half>[AP]M)"
_ZONE = r"(?(second)|(?!))(?P<zone>[+-](?:0\d|1[0-4])[-_:]?(?:00|30|45))"  # with no seconds, it is a span's end
_YEAR = r"(?P<year>19[7-9]\d|20\d\d)"
_DATES = (
    rf"{_YEAR}[-_.]?(?P<month>\d\d)[-_.]?(?P<day>\d\d)",
    rf"(?P<day>\d\d)[-_.](?P<month>\d\d)[-_.]{_YEAR}",
    rf"(?P<month>\d\d)[-_.](?P<day>\d\d)[-_.]{_YEAR}",
)


def _seconds_in(path: str, pattern: str) -> float | None:
    if not (found := re.search(rf"(?<!\d){pattern}(?!\d)", Path(path).stem, re.IGNORECASE)):
        return None
    texts = {name: text for name, text in found.groupdict().items() if text}
    part, half, zone = texts.pop("part", 0), texts.pop("half", None), texts.pop("zone", "+0000")
    fields = {name: int(digits) for name, digits in texts.items()}
    if half:
        fields["hour"] = fields["hour"] % 12 + 12 * (half.upper() == "PM")
    try:
        whole = datetime.datetime(**fields, tzinfo=datetime.UTC).timestamp()  # type: ignore[arg-type, misc]
    except ValueError:
        return None
    return whole + float(f"0.{part}") - 3600 * int(zone[:3]) - 60 * int(zone[0] + zone[-2:])


def dates_in(paths: list[str], with_time: bool) -> list[float] | None:
    """In seconds since 1970, if every name has a date, and they can be read in only one way."""
    for time in (_TWELVE_HOUR, _TIME + _ZONE, _TIME) if with_time else ("",):
        readings = {tuple(_seconds_in(path, date + time) for path in paths) for date in _DATES}
        if possible := [[each for each in reading if each is not None] for reading in readings if None not in reading]:
            return possible[0] if len(possible) == 1 else None
    return None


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
