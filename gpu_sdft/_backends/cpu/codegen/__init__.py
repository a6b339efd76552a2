"""Turns stages and drivers into machine code."""
