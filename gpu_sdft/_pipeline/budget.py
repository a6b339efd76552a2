"""The memory of a whole job, from the file to the result. It is checked before any of it is allocated."""

import math
from dataclasses import dataclass

from .._backends.protocol import Setup
from .._support import limits
from ..io._recording import BLOCK_VALUES, Recording, counts_of

MOST_SPECTROGRAMS = 12  # channels, as many as a picture has room for
_MOST_COLUMNS, _SPECTROGRAM_BYTES = 512, 2**27
_WINDOW_BLOCK_BYTES = 2**26
_THUMBNAIL_VALUES = 12_000_000  # in all of a video's reduced pictures. A longer clip has smaller ones
_PIXEL_BYTES, _CHANNEL_BYTES = {True: 120, False: 250}, 1000  # as measured; a whole video's peaks are only sampled
DESIGN_BYTES = 256  # for each sample of the window and each bin, as measured while a design's tables are made


def spare_bytes() -> int:
    """For each thing whose size is free to choose. These shrink with the limit, so that a job is refused only for what
    it cannot do without."""
    return limits.memory_limit() // 32


def block_samples(recording: Recording, wanted: int = 0) -> int:
    """The usual length, or up to a `wanted` one if that is longer."""
    channels = math.prod(recording.shape)
    sample_bytes = channels * counts_of(recording).dtype.itemsize
    samples = max(BLOCK_VALUES // channels, min(wanted, _WINDOW_BLOCK_BYTES // sample_bytes))
    return max(min(samples, spare_bytes() // sample_bytes, recording.samples or samples), 1)


def check(parts: dict[str, int], job: str, remedy: str) -> None:
    """`parts` has the bytes of each thing that the job holds."""
    limits.check_memory(sum(parts.values()), f"{job}, mostly for {max(parts, key=parts.__getitem__)},", remedy)


@dataclass(frozen=True)
class Budget:
    """Of a pass that averages."""

    block_samples: int
    spectrogram_columns: int
    frames_at_once: int
    thumbnail_values: int

    @classmethod
    def of(cls, recording: Recording, setup: Setup, is_whole: bool, writer_bytes: int | None = None) -> "Budget":
        """`setup` is the average's. `writer_bytes` is None if no one wants the frames themselves."""
        plan, hop, channels, spare = setup.plan, setup.hop, setup.channels, spare_bytes()
        sample_bytes, totals = channels * counts_of(recording).dtype.itemsize, setup.layout.nbytes(channels)
        frame_bytes = channels * plan.bins * setup.complex_type.itemsize

        # Each block costs a pass over the totals, so a large video's blocks are a whole window if that fits.
        samples = block_samples(recording, plan.size)
        samples = samples // hop * hop or samples
        columns = max(min(_MOST_COLUMNS, min(2 * spare, _SPECTROGRAM_BYTES) // totals) // 2 * 2, 2)
        columns *= is_whole and channels <= MOST_SPECTROGRAMS
        frames = max(min(BLOCK_VALUES // (channels * plan.bins), spare // frame_bytes), 1)
        reduced = min(_THUMBNAIL_VALUES, spare // 16) * (is_whole and recording.is_video)

        state = setup.line_bytes + (0 if plan.windowed else setup.analyzer_bytes + 6 * frame_bytes)
        parts = {
            "the delay line and tables": state + setup.line_bytes + DESIGN_BYTES * (plan.size + plan.bins),
            "the threads' windows": 0 if not plan.windowed else min(limits.cores(), 4) * 4 * 300 * plan.size,
            "the averages": totals * ((3 if setup.layout.pairing else 1) + (0 if is_whole else 2)),
            "each channel's figures": channels * (_PIXEL_BYTES[is_whole] if recording.is_video else _CHANNEL_BYTES),
            "the percentiles": setup.layout.histogram_bytes(channels),
            "blocks of samples": sample_bytes * (2 * samples + (0 if samples % hop == 0 else hop)),
            "the spectrogram": min(columns, (recording.samples or 2**62) // hop + 1) * totals,
            "the reduced pictures": 8 * reduced,
            "the frames": 0 if writer_bytes is None else state + 3 * frames * frame_bytes + writer_bytes,
        }
        remedy = "use --band, a smaller --size, --downscale or --channels; to write every frame, a longer --hop"
        check(parts, f"this job of {channels:,} channels and {plan.bins:,} bins", remedy)
        return cls(samples, columns, frames, reduced)
