"""A table's lines, decoded and made plain."""

import itertools
from collections.abc import Iterator

from . import dialect
from .serial_log import SerialLog

BATCH_CHARACTERS = 2**20
"""Each batch is passed over several times, and longer ones measured slower."""


class Text:
    def __init__(
        self, path: str, encoding: str | None, delimiter: str | None, decimal: str | None, notes: list[str]
    ) -> None:
        self.path, self._encoding = path, dialect.find_encoding(path, encoding, notes)
        with open(path, encoding=self._encoding, errors="replace") as file:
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

    def batches(self, lines_above: int) -> Iterator[str]:
        """Runs of whole lines, each of which ends with a line feed."""
        with open(self.path, encoding=self._encoding, errors="replace") as file:
            lines: Iterator[str] = itertools.chain([file.readline().lstrip("\ufeff")], iter(file.readline, ""))
            lines = itertools.islice(self.log.rows(lines, self.delimiter) if self.log else lines, lines_above, None)
            while text := next(lines, ""):
                # A plain file's lines are never taken one by one.
                text += (
                    "".join(itertools.islice(lines, 4096))
                    if self.log
                    else file.read(BATCH_CHARACTERS) + file.readline()
                )
                for _ in range(100 if '"' in text else 0):  # a quoted cell may hold line breaks
                    if text.count('"') % 2 == 0:
                        break
                    text += next(lines, "")
                yield text if text.endswith("\n") else text + "\n"
