"""From a recording to an answer: each channel's mean spectrum and its peaks, in bounded memory."""

from ._jobs.answer import Answer, ChannelTones, find_answer
from ._jobs.run import summarize
from ._jobs.saving import check_answer_path, save_answer
from ._jobs.suggestions import suggest_backend, suggest_design, suggest_detrend, suggest_size
from ._jobs.summary import Summary
from ._support.text import with_uncertainty

__all__ = [
    "Answer",
    "ChannelTones",
    "Summary",
    "check_answer_path",
    "find_answer",
    "save_answer",
    "suggest_backend",
    "suggest_design",
    "suggest_detrend",
    "suggest_size",
    "summarize",
    "with_uncertainty",
]

for _public in (Answer, ChannelTones, Summary, find_answer, save_answer, suggest_design, summarize):
    _public.__module__ = __name__  # pickles and tracebacks name no private module
