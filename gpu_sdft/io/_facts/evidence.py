"""What a file says about its rate, its time axis and its scale, and the one function that weighs it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

from ..._support.wording import Note
from .._clock import Gap

_MOST_NAMED = 4


class Finding(NamedTuple):
    """Something that a reader found out about a file.

    >>> np.savez("run.npz", x=np.zeros(100), fs=250)
    >>> open_recording("run.npz").findings[-1]
    Finding(subject='rate', value='250 Hz', where="'fs'", is_used=True)
    """

    subject: str
    """Such as "rate", "time axis" or "scale"."""
    value: str
    where: str
    is_used: bool


class Weight(IntEnum):
    IMPOSSIBLE = 0  # for these samples, so it is never used
    GUESSED = 1  # from the array's shape alone
    ANOTHER_CLOCK = 2  # its name is that of a digitizer's, or of the data's before they were thinned
    HINTED = 3  # by a word that could mean something else, such as "rate", or by a length that matches
    STATED = 4
    MEASURED = 5  # from the timestamps
    CONFIRMED = 6  # stated, and borne out by the timestamps or by the array's length
    GIVEN = 7  # by the user


class Candidate(NamedTuple):
    value: Any
    where: str
    weight: Weight
    distance: int = 0
    """From the samples, in groups. Between equal weights, the nearer one wins."""

    @property
    def standing(self) -> tuple[int, int]:
        return self.weight, -self.distance


class Subject(NamedTuple):
    name: str
    plural: str
    option: str
    """With which the user settles it."""
    shown: Callable[[Any], str]
    agree: Callable[[Candidate, Candidate], bool] = lambda first, second: first.value == second.value


def _rates_agree(first: Candidate, second: Candidate) -> bool:
    """Two that are stated may differ by the rounding of a printed interval."""
    return math.isclose(
        first.value, second.value, rel_tol=1e-3 if Weight.MEASURED in (first.weight, second.weight) else 5e-3
    )


RATE = Subject("rate", "rates", "--fs", lambda hertz: f"{hertz:.9g} Hz", _rates_agree)
TIME_AXIS = Subject("time axis", "time axes", "--axis", lambda axis: f"axis {axis}")
SCALE = Subject(
    "scale", "scales", "--scale", lambda both: f"times {both[0]:.9g}" + f", plus {both[1]:.9g}" * bool(both[1])
)


def _named(subject: Subject, candidates: list[Candidate]) -> str:
    """Each value once, with the first place that has it."""
    places: dict[str, str] = {}
    for each in candidates:
        places.setdefault(subject.shown(each.value), each.where)
    shown = [f"{value} ({where})" for value, where in places.items()]
    return ", ".join(shown[:_MOST_NAMED]) + ", ..." * (len(shown) > _MOST_NAMED)


@dataclass
class Evidence:
    notes: list[str]
    findings: list[Finding] = field(default_factory=list)
    gaps: tuple[Gap, ...] = ()
    """The pauses that the timestamps show."""

    def weigh(self, subject: Subject, candidates: Iterable[Candidate]) -> Candidate | None:
        """The one that stands highest; or none, if an equal disagrees. A note names any that disagree."""
        # Of equals that agree, the shortest is the least rounded: 3 Hz, and not one over 0.3333 s.
        ranked = sorted(
            dict.fromkeys(candidates), key=lambda each: (each.standing, -len(subject.shown(each.value))), reverse=True
        )
        if not ranked:
            return None
        best = ranked[0]
        rivals = [each for each in ranked if each.weight != Weight.GUESSED and not subject.agree(best, each)]
        is_tied = any(each.standing == best.standing for each in rivals)
        chosen = None if is_tied or best.weight == Weight.IMPOSSIBLE else best
        self.findings += [
            Finding(subject.name, subject.shown(each.value), each.where, each is chosen) for each in ranked
        ]

        if best.weight == Weight.IMPOSSIBLE:
            remark = f"the file states {_named(subject, ranked)}, which these samples cannot have"
        elif is_tied:
            remark = f"the file states different {subject.plural}, so none is used: {_named(subject, [best, *rivals])}"
        elif rivals and best.weight != Weight.GIVEN:
            remark = f"{_named(subject, [best])} is used, but the file also states {_named(subject, rivals)}"
        else:
            return chosen
        remedy = f"{subject.option} picks {'another' if chosen else 'one'}"
        self.notes.append(Note(f"{remark}; {remedy}", f"{subject.name} in doubt"))
        return chosen

    def record(self, subject: str, value: str, where: str) -> None:
        """What needed no weighing."""
        self.findings.append(Finding(subject, value, where, True))
