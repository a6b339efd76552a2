"""Filtered copies of a recording, and magnified copies of a clip."""
