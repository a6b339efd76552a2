"""Errors, limits, validation, arrays and atomic files: what every other layer stands on."""
