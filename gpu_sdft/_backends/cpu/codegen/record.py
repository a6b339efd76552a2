"""Records of 64-bit integers, which Python fills in and compiled code reads."""

import functools
import inspect

import numpy as np

Address = int
"""Of an array or of a stage."""

Words = list[int]
"""In a driver, the address of some 64-bit integers."""


class Record:
    """Declare the fields as annotations. A subclass's follow its base's, so a base's stages read it too."""

    @classmethod
    @functools.cache
    def fields(cls) -> tuple[str, ...]:
        return tuple(name for base in reversed(cls.__mro__) for name in inspect.get_annotations(base))

    @classmethod
    @functools.cache
    def dtype(cls) -> np.dtype:
        return np.dtype([(name, np.int64) for name in cls.fields()])
