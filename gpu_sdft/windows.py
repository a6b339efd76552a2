"""Slepian windows, as `size` taps for `Design(window=...)`."""

from ._design.slepian import dpss, slepian

__all__ = ["dpss", "slepian"]

dpss.__module__ = slepian.__module__ = __name__  # pickles name no private module
