"""A container that only describes samples which another file holds."""

import re
from pathlib import Path

from ..._recording import ReadError
from .contents import texts
from .nearby import Named, Nearby

_SAMPLES = Named(r"data|samples|signals?")
_CHANNELS, _RATE = Named(r"nbchan|n ?channels"), Named(r"srate|fs|sampl\w+ ?rate")


def check_samples_are_here(nearby: Nearby) -> None:
    """Where the samples should be, EEGLAB puts the name of their file. Its other arrays are no recording."""
    contents = nearby.contents
    for array in contents.arrays:
        is_text = array.size == 1 and array.dtype.kind in "OSU" and _SAMPLES(array.label)
        name = (texts(array.small_value()) or [""])[0] if is_text else ""
        if re.fullmatch(r".+\.[A-Za-z]\w{1,4}", name):
            channels, rate = (
                next((f"{fact.number:g}" for fact in nearby.facts(array, key) if fact.number), "N")
                for key in (_CHANNELS, _RATE)
            )
            kind = "f32" if name.lower().endswith(".fdt") else "TYPE"
            beside = Path(contents.path).parent / Path(name).name
            raise ReadError(
                f"{contents.path} only describes its samples, which are in {name}; give "
                f"{beside} with --raw {kind} --raw-channels {channels} --fs {rate}"
            )
