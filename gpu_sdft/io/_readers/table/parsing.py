"""What one cell of a table can hold: a number in some locale, a date and time, or nothing."""

import datetime
import functools
import math
import re
import unicodedata

from ...._support.errors import require

MISSING = {"", "-", "--", "---", "?", "nan", "na", "n/a", "null", "none", "inf", "-inf", "+inf"}
MISSING |= {"#n/a", "#num!", "#div/0!", "#value!", "#ref!"}  # a spreadsheet's errors, and no comments
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+([{decimal}]\d*)?", re.ASCII)
    for decimal, other in ((".", ","), (",", "."))
}
_ACCOUNTING = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,3}):(\d\d)(?::(\d\d))?([.,:]\d+)?\s*([AaPp]\.?[Mm]\.?)?\s*(Z|UTC|GMT|[+-]\d\d:?(?:\d\d)?)?$"
)
_DATE = re.compile(r"\d{1,4}([-/.])\s?\d{1,2}\1\s?\d{1,4}\.?|(?=.*\d{2})(?=.*[A-Za-z]{3})[\w ,./-]{6,30}")


def clean(cell: str) -> str:
    """Less the padding, and the marks with which spreadsheets force text."""
    text = cell.strip(" \t\xa0\u200b\ufeff\x1a\0").replace("\u2212", "-")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING


def number(text: str, decimal: str) -> float | None:
    """None if `text` is no number with this decimal mark."""
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)
    if text.endswith(("-", ")")) and (negative := _ACCOUNTING.fullmatch(text)):
        text = f"-{negative[1] or negative[2]}"
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+{decimal}-]", "", text)
    elif decimal == "," and "." in text:
        return None
    text = text.replace(",", ".") if decimal == "," else text
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(text: str) -> bool:
    return number(text, ".") is not None or number(text, ",") is not None


@functools.lru_cache(maxsize=1024)
def _midnights(text: str) -> tuple[float, float] | None:
    """A date in seconds, read day first and month first; NaN where that order is impossible."""
    if not _DATE.fullmatch(text):
        return None
    parser = require("dateutil.parser", "cli")
    numeric = re.fullmatch(r"(\d{1,2})\W+(\d{1,2})\W+\d+\.?", text)
    seconds = []
    for day_first in (True, False):
        try:
            date = parser.parse(text.rstrip("."), dayfirst=day_first and bool(numeric))
        except (ValueError, OverflowError):
            return None
        possible = not numeric or date.day == int(numeric[1 if day_first else 2])
        possible &= day_first or not numeric or "." not in text  # dotted dates put the day first
        seconds.append((date.date() - datetime.date(2000, 1, 1)).days * 86400.0 if possible else math.nan)
    return None if all(map(math.isnan, seconds)) else (seconds[0], seconds[1])


def instant(text: str) -> tuple[float, float, float] | None:
    """(the date read day first, the date read month first, the time of day) in seconds, or None."""
    clock, seconds = _CLOCK.search(text), 0.0
    if clock:
        text = text[: clock.start()].rstrip(" ,T_")
        first, second, third, fraction, half, zone = clock.groups()
        hours, minutes, whole = int(first), int(second), int(third or 0)
        if fraction and not third:  # minutes and seconds, as a spreadsheet shows them
            hours, minutes, whole = 0, hours, minutes
        if half:
            hours = hours % 12 + 12 * (half[0] in "Pp")
        seconds = 3600 * hours + 60 * minutes + whole + (float("." + fraction[1:]) if fraction else 0)
        if zone and zone[0] in "+-":
            digits = zone[1:].replace(":", "")
            seconds -= int(zone[0] + "1") * (3600 * int(digits[:2]) + 60 * int(digits[2:] or 0))
    midnights = (0.0, 0.0) if clock and not text else _midnights(text)
    return midnights and (*midnights, seconds)


def has_clock(text: str) -> bool:
    return bool(_CLOCK.search(text))


def kind(text: str) -> str:
    if is_missing(text):
        return "missing"
    return "number" if is_number(text) else "date" if instant(text) else "text"


def is_comment(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith(("#", "%", "//")) and not is_missing(cells[0].strip())


def width_of(cells: list[str]) -> int:
    """Up to the last that holds anything."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)
