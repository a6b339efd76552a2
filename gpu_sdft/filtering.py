"""From a recording to a filtered copy of it, and from a clip to a magnified one."""

from ._filter.filtering import Filtering, filter_recording
from ._filter.magnifying import Magnification, magnify_video

__all__ = ["Filtering", "Magnification", "filter_recording", "magnify_video"]

for _public in (Filtering, Magnification, filter_recording, magnify_video):
    _public.__module__ = __name__  # pickles and tracebacks name no private module
