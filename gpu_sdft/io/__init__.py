"""Recordings from files, streamed a block at a time. docs/files.md describes the formats."""

from .._support.text import printable
from ._facts.evidence import Finding
from ._open import open_recording
from ._recording import ReadError, Recording

__all__ = ["Finding", "ReadError", "Recording", "open_recording", "printable"]
