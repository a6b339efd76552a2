"""The one way through a recording: a source, a pass, and the figures that come of it."""
