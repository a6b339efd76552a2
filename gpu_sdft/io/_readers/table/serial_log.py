"""A serial monitor's log as plain rows: without the marks around its timestamps, or the labels before its numbers."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..._recording import listed

_STAMP = r"(?:\d{4}[-/.]\d\d[-/.]\d\d[ T])?\d{1,2}:\d\d:\d\d(?:[.,:]\d+)?"
_PREFIX = re.compile(
    rf"\s*\"?(?:\[\s*({_STAMP}|\d+\.\d+)\s*\]\s*(?:->|[>:])?"  # [time]
    rf"|({_STAMP}|\d+(?:\.\d+)?)\s*(?:->|=>|[>\u2192])"  # time ->
    rf"|({_STAMP})(?=: |\s+[^\s\d]+[:=]):?)[ \t]*"  # time: or time label:
)
_SIGN = r"[-+\u2212]?"
_PAIR = re.compile(
    r"(?<![\w.:])([^\W\d][\w.()\[\]/]*(?: [^\W\d][\w()\[\]/]*)*?)\s*[:=]\s*"
    rf"({_SIGN}(?:\d+\.?\d*|\.\d+)(?:[eE]{_SIGN}\d+)?|nan|inf)(?![\d:.])"
    r"(?: ?(?:[^\W\d]|[%\xb0])[\w/^%]*(?=\s*(?:$|[,;|\t])|\s+\S+\s*[:=]))?"  # a unit
)
_NUMBER = rf"{_SIGN}[\d.]+(?:[eE]{_SIGN}\d+)?"
_LEAD = re.compile(
    r"(?:^|(?<=^\")|(?<=[\d\"][,;\t ]))\s*"  # at the start, or after a column of time
    r"((?:[^\W\d][\w ,;\t\"/()\[\]]*?(?<!\s\d)(?<!\s\d\d)\s*[:=]"  # a label, which is no date before its clock
    rf"|^[^\W\d]{{2,}} (?={_NUMBER}[,;]))\s*)"  # or a word
    rf"(?={_NUMBER}(?:\"?\s*[,;\t ]\s*\"?{_NUMBER})+[,;\s\"]*$)"
)
"""One label before several values, as in "x,y,z= 1,2,3"."""


def _split(line: str) -> tuple[str, str]:
    """Its timestamp, if it has one, and the rest."""
    found = _PREFIX.match(line)
    if not found:
        return "", line
    return found[found.lastindex or 1], '"' * found[0].count('"') + line[
        found.end() :
    ]  # a spreadsheet may have quoted it


def _pairs(text: str) -> list[tuple[str, str]]:
    """If the text holds labelled numbers and little else."""
    pairs = _PAIR.findall(text)
    return pairs if pairs and not re.search(r"\d", _PAIR.sub("", text)) else []


@dataclass(frozen=True)
class SerialLog:
    stamped: bool
    labels: list[str]
    lead: str = ""
    """What stands before a row's first value."""

    @property
    def lead_names(self) -> list[str]:
        return re.split(r"[\s,;/\"]+", self.lead.rstrip(":= "))

    @classmethod
    def of(cls, sample: list[str], notes: list[str]) -> "SerialLog | None":
        """None if the lines are plain rows already."""
        lines = [line for line in sample if line.strip()]
        parts = [_split(line) for line in lines[len(lines) // 2 :][-400:]]
        stamped = sum(bool(stamp) for stamp, _ in parts) > len(parts) / 2
        labelled = [pairs for _, text in parts if (pairs := _pairs(text))]
        if len(labelled) <= max(len(parts) / 2, 1):
            leads = Counter(found[1].strip() for _, text in parts if (found := _LEAD.search(text)))
            common = [lead for lead, count in leads.most_common() if count > len(parts) / 10]
            lead = common[0] if common and sum(map(leads.__getitem__, common)) > max(0.8 * len(parts), 1) else ""
            # A word before whole numbers may be a month, or number the rows.
            if not lead.endswith((":", "=")) and not any(re.match(r"\S+ (-|\d*\.)", text) for _, text in parts):
                lead = ""
            if lead and common[1:]:
                notes.append(f"only the rows labelled {lead!r} are read, and not {listed(common[1:])}")
            return cls(stamped, [], lead) if stamped or lead else None
        counts = Counter(label for _, text in map(_split, lines) for label, _ in _pairs(text))
        most = max(counts.values())
        labels = [label for label, count in counts.items() if count >= 0.9 * most - 1]
        if seldom := [label for label in counts if label not in labels]:
            notes.append(f"left out as rare or at another rate: {listed(seldom)}")
        # A log may begin in the middle of a line, so the order is that of a later one.
        order = [label for label, _ in max(labelled, key=len)]
        return cls(stamped, sorted(labels, key=order.index) if set(labels) <= set(order) else labels)

    def without_stamps(self, lines: Iterable[str]) -> Iterator[str]:
        return (self._without_lead(_split(line)[1]) for line in lines)

    def _without_lead(self, text: str) -> str:
        """A row with another lead becomes a comment."""
        if not (found := _LEAD.search(text) if self.lead else None):
            return text.replace(self.lead, "", 1).lstrip(" ") if self.lead else text
        return text[: found.start()] + text[found.end() :] if found[1].strip() == self.lead else f"# {text}"

    def rows(self, lines: Iterable[str], delimiter: str) -> Iterator[str]:
        """A line for each line, so that their numbers still hold."""
        if self.labels:
            yield from self._gathered(lines, delimiter)
            return
        for stamp, labelled in map(_split, lines):
            text = self._without_lead(labelled)
            yield f'"{stamp}"{delimiter}{text}' if stamp and text.strip() and text[0] not in "#%" else text or "\n"

    def _gathered(self, lines: Iterable[str], delimiter: str) -> Iterator[str]:
        """A row's values may come on one line or on several. It ends once it has them all, or one comes again."""
        wanted, row, began = set(self.labels), dict[str, str](), ""
        for stamp, text in map(_split, lines):
            pairs = {label: value for label, value in _pairs(text) if label in wanted}
            if not pairs:
                yield f"# {text.strip().replace(chr(34), '')}\n" if text.strip() else "\n"
                continue
            finished = (began, row) if pairs.keys() & row.keys() else None
            began, row = (stamp, pairs) if finished or not row else (began, row | pairs)
            if len(row) == len(wanted) and not (finished and len(finished[1]) > len(wanted) / 2):
                finished, row = (began, row), {}
            if finished:
                cells = [finished[1].get(label, "nan") for label in self.labels]
                yield delimiter.join([finished[0]] * self.stamped + cells) + "\n"
            else:
                yield "\n"
