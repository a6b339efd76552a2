"""The memory of a whole job, from the file to the result."""

from dataclasses import dataclass

from .._backends.protocol import Setup
from .._support import limits
from ..io._recording import BLOCK_VALUES, Recording, counts_of
from . import thumbnails

_MOST_COLUMNS, _SPECTROGRAM_BYTES = 512, 2**27
_WINDOW_BLOCK_BYTES = 2**26


@dataclass(frozen=True)
class Budget:
    """What is free to choose shrinks with the limit, so a job is refused only for what it cannot do without."""

    block_samples: int
    spectrogram_columns: int
    frames_at_once: int
    thumbnail_values: int

    @classmethod
    def of(cls, recording: Recording, setup: Setup, spectrogram: bool, writer_bytes: int | None) -> "Budget":
        """`setup` is the average's. `writer_bytes` is None if no one wants the frames themselves."""
        plan, hop, channels, spare = setup.plan, setup.hop, setup.channels, limits.memory_limit() // 32
        sample_bytes, totals = channels * counts_of(recording).dtype.itemsize, setup.layout.nbytes(channels)
        frame_bytes = channels * plan.bins * setup.complex_type.itemsize

        # Each block costs a pass over the totals, so a large video's blocks are a whole window if that fits.
        samples = max(BLOCK_VALUES // channels, min(plan.size, _WINDOW_BLOCK_BYTES // sample_bytes))
        samples = max(min(samples, spare // sample_bytes, recording.samples or samples), 1)
        samples = samples // hop * hop or samples
        columns = max(min(_MOST_COLUMNS, min(2 * spare, _SPECTROGRAM_BYTES) // totals) // 2 * 2, 2)
        frames = max(min(BLOCK_VALUES // (channels * plan.bins), spare // frame_bytes), 1)
        reduced = min(thumbnails.MOST_VALUES, spare // 16)

        state = setup.line_bytes + (0 if plan.windowed else setup.analyzer_bytes + 6 * frame_bytes)
        parts = {
            "the delay line and tables": state + setup.line_bytes + 256 * (plan.size + plan.bins),
            "the threads' windows": 0 if not plan.windowed else min(limits.cores(), 4) * 4 * 300 * plan.size,
            "the averages": totals * (3 if setup.layout.pairing else 1) + 120 * channels,
            "the percentiles": setup.layout.histogram_bytes(channels),
            "blocks of samples": sample_bytes * (2 * samples + (0 if samples % hop == 0 else hop)),
            "the spectrogram": spectrogram * min(columns, (recording.samples or 2**62) // hop + 1) * totals,
            "the reduced pictures": recording.is_video * 8 * reduced,
            "the frames": 0 if writer_bytes is None else state + 3 * frames * frame_bytes + writer_bytes,
        }
        largest = max(parts, key=parts.__getitem__)
        limits.check_memory(
            sum(parts.values()),
            f"this job of {channels:,} channels and {plan.bins:,} bins, mostly for {largest},",
            "use --band, a smaller --size, --downscale or --channels; to write every frame, a longer --hop or .zarr",
        )
        return cls(samples, columns, frames, reduced)
