"""From a recording to an answer: each channel's mean spectrum and its peaks, whole or by interval."""

from ._answer.answer import Answer, find_answer
from ._answer.interval import Interval
from ._answer.summarizing import summarize
from ._answer.summary import Summary
from ._answer.tracking import suggest_track_size, track
from ._measure.octaves import band_label
from ._pipeline.defaults import (
    suggest_backend,
    suggest_design,
    suggest_detrend,
    suggest_interval,
    suggest_octave_bands,
    suggest_size,
    suggest_track_hop,
)
from ._pipeline.figures import ChannelTones
from ._sinks.stored import check_answer_path, save_answer, saving_track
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
