import numpy as np

T = np.arange(6000) / 1000


def tone(frequency, phase=1.0):
    return np.cos(2 * np.pi * frequency * T + phase)


def notes(result):
    return " ".join(result["notes"])
