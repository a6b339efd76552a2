"""Sample rates that a file states in words: in a comment, an attribute or a variable."""

import functools
import math
import re
from collections.abc import Iterator

from .evidence import Candidate, Weight

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "min": 60.0, "h": 3600.0, "d": 86400.0}
_TIME_SPELLINGS = {
    "s": "s|secs?|seconds?|sekunden?",
    "ms": "ms|msecs?|millis|milli ?sec(ond)?s?",
    "us": "[u\xb5\u03bc](s|secs?)|micros|micro ?sec(ond)?s?",
    "ns": "ns|nsecs?|nanos|nano ?sec(ond)?s?",
    "ps": "ps|psecs?|pico ?sec(ond)?s?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}
_PER_SECOND = r"s(a|amples?)? ?(/|per) ?s(ec|econd)?|sps|fps|frames? ?(/|per) ?s(ec|econd)?"
_RATE_KEY = (
    r"(.* )?((sampl\w*?|data|frame|scan|acq\w*?) ?(rate|freq\w*)|fs|f ?samp|s ?freq|s ?rate|fps|odr|sps|abtastrate|"
    r"samples per sec\w*|sampled( at)?|sampling at)|rate|sr|sampling"
)
_INTERVAL_KEY = (
    r"(.* )?((sampl\w*?|time|frame|log\w*?|t) ?(interval|period|step|spacing|increment)|delta ?t(ime)?|d ?t|d time)|"
    r"(x ?|wf )?(increment|incr?)|x ?spacing|interval|ts"
)
_VAGUE = r"rate|sampling|increment|inc|interval|ts"
_OF_ANOTHER_CLOCK = (
    r"\b(adc|a d|digiti[sz]\w*|pulse|laser|trigger|clock|"
    r"orig(inal)?|native|hardware|internal|max(imum)?|display|playback)\b"
)
_OF_SPACE = r"\b(spatial|space|distance|locus|loci|gauge|depth|pixel|voxel|angular|wavelength)\b"
_SUFFIX = re.compile(
    r"\s*[(\[]([^)\]]*)[)\]]\s*$|(?:[_ ](?:in[_ ])?|(?<=[a-z])(?=[A-Z]))(?i:([kmg]?hz|[mun]?s|sec|seconds))$"
)
_NUMBER = r"\d+(?:{0}\d*)?(?:[eE][-+]?\d+)?|{0}\d+"


@functools.lru_cache(2**16)
def words(name: str) -> str:
    """In lower case, with a space between any two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[^\W\d_])(?=\d)", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower())).replace("time stamp", "timestamp")


def time_unit_of(*labels: str) -> str | None:
    """The unit of time that a name or a unit ends with. It may go on to say since when."""
    for label in labels:
        text = re.sub(r" (since|from|after) .*| \d+$", "", words(label))
        divides = "/" in label and not re.match(r"(t|\w*time\w*|zeit) ", text)  # m/s is a speed, but t/s is a time
        for unit, spellings in reversed(_TIME_SPELLINGS.items()):  # "milli seconds" ends with "seconds" too
            if re.search(rf"(^| )({spellings})$", text) and not divides:
                return unit
    return None


def _hertz_in(unit: str) -> float | None:
    found = re.fullmatch(rf"([kmg]?)(hz|hertz|{_PER_SECOND}|1/s|s\^?-1)|", unit, re.IGNORECASE)
    if not found:
        return None
    return 1e-3 if unit == "mHz" else {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}[(found[1] or "").lower()]


def _split_unit(key: str) -> tuple[str, str]:
    suffix = _SUFFIX.search(key)
    if suffix and _kind(key[: suffix.start()]):
        return key[: suffix.start()], suffix[1] or suffix[2] or ""
    return key, ""


def _kind(key: str) -> str | None:
    text = words(key)
    if re.search(_OF_SPACE, text):
        return None
    return "rate" if re.fullmatch(_RATE_KEY, text) else "interval" if re.fullmatch(_INTERVAL_KEY, text) else None


@functools.lru_cache(2**16)
def is_rate_key(key: str) -> bool:
    """Whether it names a sample rate, or the interval between samples."""
    return _kind(_split_unit(key)[0]) is not None


def weight_of(key: str, holder: str = "") -> Weight:
    """How surely a key of a rate, in that group, is about the samples as they are stored."""
    if re.search(_OF_ANOTHER_CLOCK, f"{words(holder.rpartition('/')[2])} {words(key)}"):
        return Weight.ANOTHER_CLOCK
    return Weight.HINTED if re.fullmatch(_VAGUE, words(_split_unit(key)[0])) else Weight.STATED


def rate_from(key: str, value: float, unit: str = "") -> float | None:
    """In hertz. None if the key is of something else, or the unit is one that we do not know."""
    key, own_unit = _split_unit(key)
    kind, unit = _kind(key), (unit or own_unit).strip()
    if kind is None or not 0 < value < math.inf:
        return None
    if kind == "rate":
        scale = _hertz_in(unit)
        return scale and float(f"{value * scale:.12g}")
    if unit and not time_unit_of(unit):
        return None
    seconds = value * SECONDS[time_unit_of(unit) or "s"]
    return float(f"{1 / seconds:.12g}") if 1e-300 < seconds < 1e8 else None  # a longer one is a timestamp


def claims_in(text: str, where: str, decimal: str = ".") -> Iterator[Candidate]:
    """Such as "Sample Rate = 250 Hz", "dt (ms): 0.5", "2 kS/s", or a key and its value in JSON."""
    plain = _NUMBER.format(re.escape(decimal) if decimal == "." else "[.,]")
    grouped = r"(?<![\d,])\d{1,3}(?:[, ]\d{3})+(?= ?[A-Za-z])" if decimal == "." else "(?!)"
    for found in re.finditer(rf"(?<![\w.-])({grouped}|{plain})(?: ?/ ?({plain}))?", text):
        before, after = text[max(found.start() - 80, 0) : found.start()], text[found.end() :][:40]
        value, divisor = (
            float(re.sub("[, ]", "", part) if decimal == "." else part.replace(",", ".")) for part in found.groups("1")
        )
        if re.match(r"[:-]\d", after) or not divisor:  # a clock or a date
            continue
        named = re.search(r"([^\W\d][^\W\d]*(?:[ .-]+[^\W\d]+)*(?: ?[(\[][^)\]]*[)\]])?)[\"'\s:=,;|]*$", before)
        if rate_unit := re.match(rf"\s*([kmg]?({_PER_SECOND}))\b", after, re.IGNORECASE):
            key, unit, called = "fs", rate_unit[1], f"{named[1] if named else ''} fs"
        elif named:
            key, unit, called = named[1], _unit_after(after), named[1]
        else:
            continue
        if rate := rate_from(key, value / divisor, unit):
            yield Candidate(
                rate,
                f"{named[1]!r} {where}" if key != "fs" and named else f"{found[0]} {unit} {where}",
                weight_of(called),
            )


def _unit_after(after: str) -> str:
    """What follows a number is its unit, unless it is the next key or the rest of a sentence."""
    found = re.match(r"( ?)[\s,;\"(\[]*((?:[^\W\d]|[/%])+)(\s*[=:])?", after)
    if not found or found[3]:
        return ""
    known = _hertz_in(found[2]) or time_unit_of(found[2])
    attached = after.lstrip(" ").startswith(found[2]) and found[2].lower() not in ("and", "for", "with", "on", "per")
    return found[2] if known or attached else ""
