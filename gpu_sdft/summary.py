"""From a recording to an answer: each channel's mean spectrum and its peaks, whole or by interval."""

from ._jobs.answer import Answer, ChannelTones, find_answer
from ._jobs.interval import Interval
from ._jobs.run import summarize
from ._jobs.saving import check_answer_path, save_answer
from ._jobs.suggestions import (
    suggest_backend,
    suggest_design,
    suggest_detrend,
    suggest_octave_bands,
    suggest_size,
)
from ._jobs.summary import Summary
from ._jobs.track_defaults import suggest_interval, suggest_track_hop, suggest_track_size
from ._jobs.track_saving import saving_track
from ._jobs.tracking import track
from ._measure.octaves import band_label
from ._support.text import with_uncertainty

__all__ = [
    "Answer",
    "ChannelTones",
    "Interval",
    "Summary",
    "band_label",
    "check_answer_path",
    "find_answer",
    "save_answer",
    "saving_track",
    "suggest_backend",
    "suggest_design",
    "suggest_detrend",
    "suggest_interval",
    "suggest_octave_bands",
    "suggest_size",
    "suggest_track_hop",
    "suggest_track_size",
    "summarize",
    "track",
    "with_uncertainty",
]

for _public in (Answer, ChannelTones, Interval, Summary, find_answer, save_answer, suggest_design, summarize, track):
    _public.__module__ = __name__  # pickles and tracebacks name no private module
