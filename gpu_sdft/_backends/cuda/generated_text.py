"""The parts of the kernels' text that are written from Python: the statistics, and the constants of the rules."""

import math
from typing import Any

from ..._design import cells, tone_shape
from .. import histogram
from ..peaks import rule
from ..totals import STATISTICS, Bin, Frame, Layout


class _Text:
    """An expression, which arithmetic makes longer."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __add__(self, other: Any) -> "_Text":
        return _Text(f"({self.text} + {_text(other)})")

    def __sub__(self, other: Any) -> "_Text":
        return _Text(f"({self.text} - {_text(other)})")

    def __rsub__(self, other: Any) -> "_Text":
        return _Text(f"({_text(other)} - {self.text})")

    def __mul__(self, other: Any) -> "_Text":
        return _Text(f"({self.text} * {_text(other)})")

    def __truediv__(self, other: Any) -> "_Text":
        return _Text(f"({self.text} / {_text(other)})")

    def __rtruediv__(self, other: Any) -> "_Text":
        return _Text(f"({_text(other)} / {self.text})")

    __radd__, __rmul__ = __add__, __mul__


def _text(value: _Text | float) -> str:
    return value.text if isinstance(value, _Text) else f"(Real){value!r}"


def _statistics() -> str:
    own, reference = (Bin(_Text(f"frame.{name}.re"), _Text(f"frame.{name}.im")) for name in ("bin", "reference"))
    entries: list[str] = []
    for each in STATISTICS.values():
        kind = f"OVER_{each.over.name}, {each.paired:d}, {each.weighted:d}, {each.holds:d}, {each.parts}"
        for term in each.terms(Frame(own, reference, _Text("frame.rounding"))):
            entries.append(f"EACH({len(entries)}, {kind}, {_text(term)})")
    return f"#define TERM_COUNT {len(entries)}\n#define TERMS(EACH) {' '.join(entries)}\n"


def first_columns(layout: Layout) -> list[int]:
    """Of each of those terms, or -1 if it is not kept."""
    return [
        layout.columns[each].start + part if each in layout.frame_by_frame else -1
        for each in STATISTICS.values()
        for part in range(each.parts)
    ]


def _peak_rule() -> str:
    names = {
        cells: ("LEAST_SIDE", "SIDE_BINS"),
        tone_shape: ("IMAGE_STEPS", "MOMENT_STEPS", "MOST_OFFSET", "RATIO_STEPS"),
        rule: tuple(name for name in vars(rule) if name.isupper()),
    }
    constants = {name: getattr(module, name) for module in names for name in names[module]}
    constants["LOG_RISE"] = math.log(rule.RISE)
    return _definitions(constants)


def _histogram() -> str:
    constants = {name: getattr(histogram, name) for name in ("LEVELS", "LOWER", "ROW", "TOP", "UNIT_LEVEL", "ZEROS")}
    return _definitions(constants | {"LEVELS_PER_LOG": histogram.PER_OCTAVE / math.log(2)})


def _definitions(constants: dict[str, Any]) -> str:
    return "".join(f"#define {name} {value!r}\n" for name, value in constants.items())


BEFORE = {"totals.cu": _statistics, "search.cu": _peak_rule, "histogram.cu": _histogram}
"""What writes the text that each of these files needs."""
