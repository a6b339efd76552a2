"""Names and numbers, made fit to show."""

import math

import numpy as np

_MOST_SHOWN = 5


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a name cannot drive a terminal.

    >>> print(printable("two" + chr(10) + "lines"))
    two\\nlines
    """
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def with_uncertainty(value: float, uncertainty: float) -> str:
    """`value` down to the first digit that `uncertainty` puts in doubt, but to two digits at the least.

    >>> with_uncertainty(49.98765, 0.003)
    '49.988'
    """
    decimals = -math.floor(math.log10(min(uncertainty, abs(value) / 10 or uncertainty)))
    return f"{round(value, decimals):.{max(decimals, 0)}f}"


def _brief(value: object) -> str:
    """A few numbers on the host are shown, and any other array by its shape."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim <= 1 and value.size <= _MOST_SHOWN:
        return np.array2string(np.asarray(value), separator=", ", formatter={"float_kind": "{:.6g}".format})
    if (shape := getattr(value, "shape", None)) is not None:
        return f"<array of shape {shape}>"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def short_repr(result: object, *fields: str) -> str:
    """One line, however many channels there are."""
    shown = ", ".join(f"{name}={_brief(getattr(result, name))}" for name in fields)
    return f"{type(result).__name__}({shown}, ...)"
