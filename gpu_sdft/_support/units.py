"""Names for units of time."""

_NAMES = {
    1e-9: ("ns", "nanosecond"),
    1e-6: ("us", "\u00b5s", "\u03bcs", "microsecond"),
    1e-3: ("ms", "msec", "millisecond"),
    1.0: ("s", "sec", "second"),
    60.0: ("min", "minute"),
    3600.0: ("h", "hr", "hour"),
    86400.0: ("d", "day"),
}
SECONDS_IN = {name: seconds for seconds, names in _NAMES.items() for name in (*names, f"{names[-1]}s")}
