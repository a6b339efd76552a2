"""A short form of `make paper`."""

import numpy as np
import pytest

from bench.paper import experiments
from gpu_sdft import analyze

# From the noise gain; but Method 9's includes its drift, so it is the paper's own figure.
RMSE = {8: 0.144, 9: 0.092, 10: 0.087, 12: 0.087, "stabilized": 0.087}


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", experiments.TABLE_ROWS)
def test_table_1(method):
    row = experiments.table_row(method, 10**6, 10 if method in (3, 9) else 2)
    assert row.rmse == pytest.approx(RMSE.get(method, 0.176), rel=0.03)
    if method in (3, 9):
        assert abs(row.clean[-1]) > 0.1
    else:
        assert np.abs(row.clean).max() < 1e-5
        assert abs(row.after_spikes) > 1e-4 if method in (4, 5, 10) else abs(row.after_spikes) < 1e-5


@pytest.mark.parametrize("method", [1, 2, 5, 6, 8, 10, 11, 12, "refresh", "stabilized"])
def test_only_windowed_methods_show_the_weak_tone(method):
    assert (experiments.prominence(experiments.detection(method)) > 6) == (method in (2, 6, 11))


@pytest.mark.parametrize("method", [3, 5])
def test_each_back_end_keeps_the_methods_rounding_faults(backend, method):
    x = next(experiments.tones(30_000, 1, np.float32)).copy()
    x[:3] += [7e8, -3e8, 5e8] if method == 5 else 0
    frames = analyze(x, experiments.design_of(method), hop=len(x), backend=backend)
    assert np.abs(1 - 2 * np.abs(frames[0, experiments.B + 1 :])).max() > 1e-4
