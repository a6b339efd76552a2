"""Which of the rows above a table's data hold the names, and the units."""

import re

from ..._facts.time_units import is_named_as_time
from . import parsing

_SYMBOL = (
    r"([fpnumcdhkMG\xb5\u03bc]?(V|A|s|g|m|T|Pa|Hz|N|W|J|S|K|C|F|[lL]|bar|mol|Ohm|ohm|\u03a9|\u2126|rad|Wh|Nm)|"
    r"deg ?[CF]?|\xb0 ?\w?|%\w{0,2}|h|hr|min|(?i:volts?|amps?|amperes?|seconds?|sec|sequence|counts?|newtons?|degrees?|"
    r"units?|unitless|arb|a\.?u\.?|db\w?|rpm|psi|pp[mb]|gauss|lux|strain|smp|avg|ts|rn|-))(\^?-?[\d\xb2\xb3])?"
)
_MOST_WORDS = 4  # in the name of a lone column
_UNIT = re.compile(rf"[(\[{{].*[)\]}}]|(1/)?{_SYMBOL}([/*\xb7 ]{_SYMBOL})*")


def _is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text))


def unit_in(cell: str) -> str | None:
    """If the cell is a number and then a unit, as "0.01 s" is."""
    ending = re.fullmatch(r"[-+]?[\d.,]*\d ?([^\d\s.,)-].*)", cell)
    return ending[1] if ending and _is_unit(ending[1]) else None


def unit_of_column(name: str, under_name: str) -> str:
    """From the row of units, or from brackets that end the name; or "" if neither holds one that we know."""
    in_name = re.search(r"[(\[]([^)\]]+)[)\]]$", name)
    stated = (each.strip("()[]{} ") for each in (under_name, in_name[1] if in_name else ""))
    return next((each for each in stated if _is_unit(each) and each != "-"), "")


def _is_units(cells: list[str], above: list[str] | None) -> bool:
    """`cells` are those over the data. `above` is the same of the row before, if it is as wide."""
    filled = [cell for cell in cells if cell]
    units = sum(map(_is_unit, filled))
    if units == len(filled):
        return True
    could_be_names = above and all(above) and len(set(above)) == len(above) and not any(map(parsing.is_number, above))
    if not could_be_names or any(is_named_as_time(cell) and not _is_unit(cell) for cell in filled):
        return False
    return 2 * units >= len(filled) or len(set(filled)) < len(filled)


def _uncommented(row: list[str], width: int) -> list[str]:
    """A comment holds names only if it has about one for each column, and none is a setting."""
    if not parsing.is_comment(row):
        return row
    row = [row[0].lstrip("#%/ "), *row[1:]]
    row = row[1:] if not row[0] and len(row) > width else row
    return [] if len([cell for cell in row if cell]) > width + 1 or re.search(r"[={]", "".join(row)) else row


def _is_title(row: list[str], columns: list[int]) -> bool:
    """One cell at the left, which over several columns names none of them, and over one reads as a sentence."""
    if not row or any(row[1:]) or not row[0] or _is_unit(row[0]):
        return False
    is_sentence = len(re.sub(r"[(\[].*[)\]]", "", row[0]).split()) > _MOST_WORDS or ": " in row[0]
    return (len(row) > 1 < len(columns) and (is_sentence or not is_named_as_time(row[0]))) or (
        len(columns) == 1 and is_sentence
    )


def find_headings(preamble: list[list[str]], kinds: list[str]) -> tuple[list[str], list[str]]:
    """The rows of names and of units, either of which may be absent."""
    columns = [i for i, kind in enumerate(kinds) if kind in ("number", "date")]
    rows = [_uncommented(row, len(kinds)) for row in preamble]

    def over_the_data(row: list[str]) -> list[str]:
        return [row[i] if i < len(row) else "" for i in columns]

    found: list[list[str]] = []
    for index, row in reversed(list(enumerate(rows))):
        cells, before = over_the_data(row), rows[index - 1] if index else []
        filled = sum(map(bool, cells))
        if not found and len(row) < len(columns) and all(map(parsing.is_number, row)):  # a first row that was cut
            continue
        if not found and _is_title(row, columns):
            break
        in_units = _is_units(cells, over_the_data(before) if len(before) == len(row) else None)
        if filled > len(columns) / 2 or (filled and (in_units or (len(row) >= len(kinds) and not found))):
            found.append(row)
            if not in_units:
                break
        elif found or not (len(row) <= 1 or filled == 0):
            break
    if not found:
        return [], []
    return found[-1], found[-2] if len(found) > 1 else []
