"""A table's lines, decoded and made plain."""

import itertools
from collections.abc import Iterator

from . import dialect
from .serial_log import SerialLog


class Text:
    def __init__(
        self, path: str, encoding: str | None, delimiter: str | None, decimal: str | None, notes: list[str]
    ) -> None:
        self.path, self._encoding = path, dialect.find_encoding(path, encoding, notes)
        with open(path, encoding=self._encoding, errors="replace", newline="") as file:
            sample = (file.readlines(dialect.SAMPLE_BYTES) + list(itertools.islice(file, 50))) or [""]
        sample[0] = sample[0].lstrip("\ufeff")
        self.log = SerialLog.of(sample[: dialect.SAMPLE_ROWS], notes)
        if self.log and self.log.labels:
            self.delimiter = "\t"
        else:
            bare = list(self.log.without_stamps(sample[: 2 * dialect.SAMPLE_ROWS])) if self.log else sample
            self.delimiter = dialect.find_delimiter(bare, delimiter, decimal, notes)
        self.sample = self.log.rows(sample, self.delimiter) if self.log else iter(sample)
        """The opening lines, to be read once."""

    def lines(self) -> Iterator[str]:
        with open(self.path, encoding=self._encoding, errors="replace", newline="") as file:
            lines = itertools.chain([next(file, "").lstrip("\ufeff")], file)
            yield from self.log.rows(lines, self.delimiter) if self.log else lines
