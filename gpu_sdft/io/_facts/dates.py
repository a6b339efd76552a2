"""Dates that a file states, as seconds since 1970. One with no time zone is taken as it stands."""

import datetime
import math
from typing import Any

import numpy as np

from .stated import SECONDS

_UNIX_SECONDS = 6e8, 4.2e9  # 1989 to 2103
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_PLACEHOLDERS = (np.datetime64("1904-01-01"), np.datetime64("1970-01-01"), np.datetime64("1985-01-01"))
"""What LabVIEW, Unix and EDF write for no date."""


def unix_unit(value: float) -> str | None:
    """A Unix time shows its unit by its size."""
    return next(
        (unit for unit in ("s", "ms", "us", "ns") if _UNIX_SECONDS[0] <= value * SECONDS[unit] < _UNIX_SECONDS[1]), None
    )


def seconds_of(value: Any) -> float | None:
    """Of a date, of its ISO text, or of a Unix time in any unit; None for anything else."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        try:
            value = datetime.datetime.fromisoformat(value.strip(" \0").removesuffix(" UTC"))
        except ValueError:
            return None
    if isinstance(value, datetime.datetime):
        return (value.replace(tzinfo=value.tzinfo or datetime.UTC) - _EPOCH).total_seconds()
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else int(value.astype("M8[us]").astype(np.int64)) / 1e6
    if isinstance(value, int | float | np.integer | np.floating) and (unit := unix_unit(float(value))):
        return float(value) * SECONDS[unit]
    return None


def date_of(seconds: float | None) -> np.datetime64 | None:
    if seconds is None or not (math.isfinite(seconds) and abs(seconds) < 1e11):
        return None
    date = np.datetime64(round(seconds * 1e6), "us")
    return None if any(date == each for each in _PLACEHOLDERS) else date
