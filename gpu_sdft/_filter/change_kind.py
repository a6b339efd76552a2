"""Whether what changes in a clip, within a band, is colour or motion.

A small movement changes each pixel by the picture's slope there. A change of light or colour changes a patch alike, or
in proportion to its brightness. Each patch votes for each, by how much of it that explains.
"""

import numpy as np

from .._answer.survey import sample_of
from ..io._recording import Recording, rate_of
from .band_gains import Band

_PATCH = 6  # reduced pixels on a side, so that either model explains little of noise
_MOST_BINS = 16
_MARGIN = 1.2  # as a head also nods with its pulse, which gives motion up to 1.05 times the votes


def _patches(pictures: np.ndarray) -> np.ndarray:
    """(count, height, width) as (patches, pixels, count)."""
    down, across = (min(_PATCH, length) for length in pictures.shape[1:])
    count, rows, columns = len(pictures), pictures.shape[1] // down, pictures.shape[2] // across
    cut = pictures[:, : rows * down, : columns * across].reshape(count, rows, down, columns, across)
    return cut.transpose(1, 3, 2, 4, 0).reshape(rows * columns, down * across, count)


class Changes:
    def __init__(self, recording: Recording) -> None:
        pictures = np.nan_to_num(sample_of(recording).read())
        scene, taper = pictures.mean(axis=0), np.hanning(len(pictures) + 2)[1:-1, None, None].astype(np.float32)
        self._bin_width = rate_of(recording) / len(pictures)
        self._spectra = np.fft.rfft((pictures - scene) * taper, axis=0)
        slopes = np.array(np.gradient(np.pad(scene, 1, "edge")))
        self._models = {
            "colour": _patches(np.stack([np.ones_like(scene), scene])),
            "motion": _patches(slopes[:, 1:-1, 1:-1]),
        }

    def kind_in(self, band: Band) -> str:
        first, last = (min(round(edge / self._bin_width), len(self._spectra) - 1) for edge in band)
        within = self._spectra[first : last + 1]
        strongest = np.argsort((np.abs(within) ** 2).sum(axis=(1, 2)))[-_MOST_BINS:]
        changes = _patches(within[strongest])
        energy, votes = (np.abs(changes) ** 2).sum(axis=(1, 2)), {}
        for kind, model in self._models.items():
            explained = (np.abs(model @ (np.linalg.pinv(model, 1e-4) @ changes)) ** 2).sum(axis=(1, 2))
            votes[kind] = explained @ (explained / np.where(energy > 0, energy, 1))
        return "motion" if votes["motion"] > _MARGIN * votes["colour"] else "colour"
