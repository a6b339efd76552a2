"""The drivers' part in reading a block."""

from typing import Any

from .codegen.intrinsics import run_stage, subroutine


@subroutine
def locate_chunk(job: Any, address: int, group: int, width: int, first: int, steps: int) -> None:
    """Point `job.source` at rows of the block in which that many channels are adjacent."""
    job.source = job.input + first * job.time_stride + group * job.channel_stride
    job.source_stride = job.time_stride
    if job.channel_stride != job.itemsize and width > 1:
        run_stage(job.pack, address, width, steps)
        job.source, job.source_stride = job.packed, job.width * job.itemsize
