"""The drivers' part in reading a block."""

from typing import cast

from .codegen.primitives import run_stage
from .codegen.record import Address, Record, Words
from .samples import SampleJob

_OBJECT_HEADER = object.__basicsize__


class _Array(Record):
    """The start of NumPy's PyArrayObject. Reading it here saves microseconds in a one-sample call."""

    data: Address  # of its first element
    axes: int  # a C int and padding
    shape: Address  # of its lengths
    strides: Address  # of its strides


def data_of(array_id: int) -> Address:
    """The data of the NumPy array with that `id`."""
    return cast(_Array, array_id + _OBJECT_HEADER).data


def take_block(job: SampleJob, block_id: int) -> int:
    """Describe the (time, channels) array with that `id` in the job, and return its length."""
    block = cast(_Array, block_id + _OBJECT_HEADER)
    strides = cast(Words, block.strides)
    job.input, job.time_stride, job.channel_stride = block.data, strides[0], strides[1]
    return cast(Words, block.shape)[0]


def locate_chunk(job: SampleJob, group: int, width: int, first: int, steps: int) -> None:
    """Point `job.source` at rows of the block in which that many channels are adjacent."""
    job.source = job.input + first * job.time_stride + group * job.channel_stride
    job.source_stride = job.time_stride
    if job.channel_stride != job.itemsize and width > 1:
        run_stage(job.pack, job, width, steps)
        job.source, job.source_stride = job.packed, job.width * job.itemsize
