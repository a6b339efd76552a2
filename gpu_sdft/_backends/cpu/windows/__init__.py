"""Frames as transforms of windows, with a channel or a stretch of time in each vector lane."""
