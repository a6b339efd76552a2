"""The parts of the pictures."""
