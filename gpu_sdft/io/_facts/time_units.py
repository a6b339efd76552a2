"""What a count of a time column stands for, where the file does not say or says something else."""

import math
import re

import numpy as np

from .dates import unix_unit
from .evidence import Candidate
from .stated import SECONDS, time_unit_of, words
from .timing import Stamps

_TIME_WORD = r"time(stamps?|s)?|date(time)?|elapsed|epoch|zeit(stempel)?|temps|tiempo|tempo|tijd|tid|czas|uptime"
_BARE_TIME = r"t|ts|seconds?|secs?|ms|millis|milliseconds?|micros"
_NOT_A_FIXED_TIME = r"ticks?|counts?|cycles?|clocks?|samples?|frames?|steps?|index|idx|weeks?|months?|years?|yrs?"
_INDEX = (
    r"index( level \d+)?|idx|sample( ?(no|nr|number|index))?s?|sequence|seq|record|"
    r"row|count(er)?|frame|scan|n[or]?|unnamed 0"
)
_NO_UNIT = rf"|{_TIME_WORD}|ts|rel(ative)?|abs(olute)?|local|utc|gmt"
_DAY_COUNTS = (20_000, 80_000), (710_000, 770_000), (2_430_000, 2_500_000)  # spreadsheets', from year 0, and Julian
_CLOCK_STEPS = [
    *(n * unit for n in (1, 2, 3, 5, 6, 10, 15, 20, 30) for unit in (1, 60)),
    *(3600 * n for n in (1, 2, 3, 4, 6, 8, 12, 24)),
]


def is_named_as_time(name: str, unit: str = "") -> bool:
    text = re.sub(r" \d+\b", "", words(name))
    bare = re.fullmatch(rf"({_BARE_TIME})( \w+)?", text) and (
        " " not in text or time_unit_of(name) or "(" in name or "[" in name
    )
    return bool(re.search(rf"(^| )({_TIME_WORD})( |$)", text) or bare or time_unit_of(unit))


def is_named_as_index(name: str) -> bool:
    return bool(re.fullmatch(_INDEX, words(name)))


def _is_short(number: float) -> bool:
    return math.isclose(number, float(f"{number:.2g}"), rel_tol=1e-4)


def _could_count_days(start: float, step: float) -> bool:
    """Whether it starts on a recent date and steps as a clock would."""
    seconds = step * SECONDS["d"]
    by_the_clock = any(math.isclose(seconds, usual, rel_tol=2e-3) for usual in _CLOCK_STEPS) or 0 < seconds < 1
    return by_the_clock and any(low < start < high for low, high in _DAY_COUNTS)


def _typical_step(stamps: Stamps) -> tuple[float, bool]:
    """And whether the counts are whole."""
    opening = stamps[:4096]
    steps = np.diff(opening)
    if not len(steps):
        return 0.0, False
    usual = steps[np.abs(steps - np.median(steps)) <= 0.6 * np.median(steps)]
    regular = len(usual) > 0.8 * len(steps) and usual.mean() > 0
    return float((usual if regular else steps).mean()), bool((opening == np.rint(opening)).all())


def find_unit(
    name: str, label: str, start: float, stamps: Stamps, stated: list[Candidate], notes: list[str]
) -> str | None:
    """A key of SECONDS, or None if the stamps give no rate. `label` is the unit that stands with the name."""
    if unit := time_unit_of(label, name):
        return unit
    (step, whole), called = _typical_step(stamps), f"the time column {name!r}" if name else "the time column"
    rates = [claim.value for claim in sorted(stated, key=lambda claim: claim.standing, reverse=True) if claim.weight]
    fitting = next((unit for rate in rates for unit in SECONDS if 0.8 < step * SECONDS[unit] * rate < 1.25), None)
    if fitting or (rates and not unix_unit(start)):
        return fitting
    if unit := unix_unit(start):
        if unit != "s" or whole:
            notes.append(f"{called} names no unit and is read as Unix time in {unit}; --time-unit sets another")
        return unit

    foreign = re.search(r"[(\[](.+)[)\]]", name) or re.search(rf" ({_NOT_A_FIXED_TIME})$", words(name))
    says_date = re.search("date|day|jd$", words(name)) and any(low < start < high for low, high in _DAY_COUNTS)
    if says_date or (_could_count_days(start, step) and not _is_short(step)):
        notes.append(f"{called} is read as a spreadsheet's or a calendar's count of days; --time-unit sets another")
        return "d"
    if (claimed := label or (foreign[1] if foreign else "")) and not re.fullmatch(_NO_UNIT, words(claimed)):
        problem = f"is in {claimed!r}, which is no unit that we know"
    elif _could_count_days(start, step) and step >= 0.1:
        problem = "may count seconds or a spreadsheet's days"
    elif whole and not is_named_as_time(name):
        problem = "counts in whole numbers and names no unit"
    else:
        if whole:
            notes.append(f"{called} names no unit and is read in s; --time-unit sets another")
        return "s"
    notes.append(f"{called} {problem}, so it gives no rate; give --time-unit or --fs")
    return None
