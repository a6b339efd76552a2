"""Names and numbers, made fit to show."""

import math


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a name cannot drive a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def with_uncertainty(value: float, uncertainty: float) -> str:
    """`value` down to the first digit that `uncertainty` puts in doubt, but to two digits at the least."""
    decimals = -math.floor(math.log10(min(uncertainty, abs(value) / 10 or uncertainty)))
    return f"{round(value, decimals):.{max(decimals, 0)}f}"
