"""A filter's kernels: time in segments, resonators carried between short calls, and no frames in memory."""

import cupy
import numpy as np
import pytest

from gpu_sdft import Design, Filter

from ...stream.test_filter import definition
from ...support import assert_close, noise
from .support import names

pytestmark = pytest.mark.cuda


@pytest.mark.parametrize(("size", "channels"), [(64, 3), (101, 1), (300, 5), (20, 2100)])
@pytest.mark.parametrize("method", ["refresh", "dft", "stabilized"])
def test_every_layout_in_every_order(in_every_order, method, size, channels):
    design, length = Design(size, method=method, bins=[0, 3, 4]), 1203 if channels < 100 else 77
    x = noise((length, channels), "i2")

    def run():
        running = Filter(design, 2, 1, offset=3)
        return np.concatenate([running.process(cupy.asarray(part)).get() for part in np.split(x, [1, 9, 50, -7])])

    assert_close(in_every_order(run), definition(x - 3, design, 2, 1) + 3, 1e-5)


@pytest.mark.parametrize(("method", "starts"), [("refresh", "seed_segments"), ("stabilized", "scan")])
def test_a_long_call_is_split_in_time_and_a_short_one_is_two_launches(launches, method, starts):
    running, x = Filter(Design(200, method=method, bins=[7, 8])), cupy.asarray(noise((3000, 2), "f4"))
    running.process(x)
    assert names(launches) == ["append", "sum_pieces", starts, "resonate"]
    assert launches[-1].job.segments > 10
    running.process(x[:5])
    assert names(launches)[4:] == ["append", "resonate"]
