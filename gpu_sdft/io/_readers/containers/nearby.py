"""What stands around an array in its container. It is gathered once for each group, however many channels that has."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...._support.forking import cached_property
from ..._facts.stated import words
from .choice import is_time, unit_of
from .contents import Array, Contents, texts

NEAR = 2
"""The distance of the group above an array's own."""
_MOST_SETTINGS = 64  # values, beyond which an array may be a signal
_DESCRIBING = r"\b(header|head|meta|metadata|info|config\w*|settings?|param\w*|attrs|attributes|spec)$"
_FIBRE = r"\b(gauge length|strain ?rate|loci|locus|fib(er|re)|interrogator|das|cable spec)\b"
_MAY_BE_FIBRE = rf"{_FIBRE}|\b(distances?|depth|spatial|acoustic)\b"


class Fact(NamedTuple):
    key: str
    value: Any
    unit: str
    holder: str
    """The group or array that it belongs to."""
    distance: int = 0
    """0 for an array's own attribute, 1 for its group, and so on up; the rest of the file comes last."""

    @property
    def where(self) -> str:
        return repr(f"{self.holder}/{self.key}".lstrip("/"))

    @property
    def single(self) -> Any:
        """Its value if it has just one, or else None."""
        values = np.ravel(np.asarray(self.value, object) if isinstance(self.value, list) else self.value)
        return values[0] if values.size == 1 else None

    @property
    def number(self) -> float | None:
        value = self.single
        is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
        return float(value) if is_number and np.isfinite(value) else None


def _attribute_facts(holder: str, attributes: dict[str, Any], wanted: Callable[[str], Any]) -> Iterator[Fact]:
    for key, value in attributes.items():
        if isinstance(value, dict):
            yield from _attribute_facts(f"{holder}/{key}", value, wanted)
        elif wanted(str(key)):
            # The unit of "dt" is "dt_units", and that of "XInc" is "XUnits".
            stems = words(key), words(key).partition(" ")[0]
            names = {
                f"{stem} {word}" for stem in stems[: 1 + (len(stems[1]) == 1)] for word in ("unit", "units", "uom")
            }
            units = (texts(each) for name, each in attributes.items() if words(name) in names)
            yield Fact(str(key), value, next((each[0] for each in units if each), ""), holder)


class Named:
    """A test of a key, by a pattern of its words."""

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern)

    def __call__(self, key: str) -> bool:
        return bool(self._pattern.fullmatch(words(key)))


class Nearby:
    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self._members: dict[str, list[Array]] = defaultdict(list)
        for array in contents.arrays:
            self._members[array.group].append(array)
        self._found: dict[tuple[Any, ...], list[Any]] = {}

    @cached_property
    def _speaking_of_others(self) -> list[str]:
        """A group that holds samples speaks only of those, unless it is named as a header is."""

        def has_samples(group: str) -> bool:
            members = self._members.get(group, [])
            return any(
                each.size > _MOST_SETTINGS and each.dtype.kind in "iufc" and not is_time(each) for each in members
            )

        groups = dict.fromkeys([*self.contents.attributes, *self._members])
        return [group for group in groups if re.search(_DESCRIBING, words(group)) or not has_samples(group)]

    def _groups(self, array: Array) -> Iterator[tuple[int, str]]:
        parts = array.name.split("/")
        above = ["/".join(parts[:depth]) for depth in reversed(range(len(parts)))]
        yield from enumerate(above, 1)
        yield from ((max(len(above), NEAR) + 1, group) for group in self._speaking_of_others if group not in above)

    def _facts_in(self, group: str, wanted: Callable[[str], Any]) -> Iterator[Fact]:
        yield from _attribute_facts(group, self.contents.attributes.get(group, {}), wanted)
        for member in self._members.get(group, []):
            if wanted(member.label) and (value := member.small_value()) is not None:
                yield Fact(member.label, value, unit_of(member), group)
            if member.size == 1:
                yield from _attribute_facts(member.name, member.attributes, wanted)

    def facts(self, array: Array, wanted: Callable[[str], Any], within: int | None = None) -> list[Fact]:
        """The attributes and small arrays with such a key, nearest first."""
        if (key := ("facts", array.group, wanted)) not in self._found:
            self._found[key] = [
                fact._replace(distance=distance)
                for distance, group in self._groups(array)
                for fact in self._facts_in(group, wanted)
            ]
        others = (fact for fact in self._found[key] if (fact.holder, fact.key) != (array.group, array.label))
        found = [*_attribute_facts(array.name, array.attributes, wanted), *others]
        return [fact for fact in found if within is None or fact.distance <= within]

    def arrays(self, array: Array, wanted: Callable[[Array], bool]) -> list[tuple[int, Array]]:
        """Other arrays of such a kind, with their distances, nearest first."""
        if (key := ("arrays", array.group, wanted)) not in self._found:
            groups = self._groups(array)
            self._found[key] = [
                (far, each) for far, group in groups for each in self._members.get(group, []) if wanted(each)
            ]
        return [(distance, other) for distance, other in self._found[key] if other is not array]

    @cached_property
    def signal_words(self) -> set[str]:
        """The names of the arrays that may be signals."""
        return {words(array.label) for array in self.contents.arrays if array.size > _MOST_SETTINGS}

    @cached_property
    def _vocabulary(self) -> str:
        contents = self.contents
        names = {*contents.attributes, *(key for each in contents.attributes.values() for key in each)}
        for array in contents.arrays:
            names |= {*array.attributes, *array.dimensions, *([] if array.is_column else [array.label])}
        return "|".join(words(str(name)) for name in names)

    @property
    def is_fibre(self) -> bool:
        """Whether the file has the words of an optical fibre's interrogator."""
        return bool(re.search(_FIBRE, self._vocabulary))

    @property
    def may_be_fibre(self) -> bool:
        return bool(re.search(_MAY_BE_FIBRE, self._vocabulary))
