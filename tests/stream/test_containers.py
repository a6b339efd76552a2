"""Blocks that are not plain arrays: masked, labelled, lazy, or another library's."""

import pickle

import dask.array as da
import numpy as np
import pytest
import xarray

from gpu_sdft import Bank, Design, analyze, residual

from ..support import assert_close, noise, spectrum

DESIGN = Design(8, onesided=False)
X = noise((40, 3))


def expected(x):
    return spectrum(x, 8, np.fft.fftfreq(8))


@pytest.mark.parametrize(
    "wrap", [list, tuple, lambda x: [list(row) for row in x], lambda x: da.from_array(x, 7)],
    ids=["rows", "tuple", "elements", "dask"],
)  # fmt: skip
def test_masks_count_as_nan_however_they_are_wrapped(backend, wrap):
    masked = np.ma.masked_greater(X, 1)
    frames = analyze(wrap(masked), DESIGN, backend=backend, nonfinite="zero")
    assert_close(frames, expected(masked.filled(0)), 1e-12)


def test_a_data_arrays_time_dimension_is_time(backend):
    x = xarray.DataArray(X.T, dims=("sensor", "time"))
    assert_close(analyze(x, DESIGN, backend=backend), expected(X), 1e-12)
    assert_close(analyze(x, DESIGN, backend=backend, axis=0), expected(X.T), 1e-12)
    assert residual(x, DESIGN, lead=0, backend=backend).shape == (3,)


def test_the_time_dimension_outlives_a_pickle():
    x, bank = xarray.DataArray(X.T, dims=("sensor", "time")), Bank(DESIGN)
    bank.process(x[:, :3])
    assert_close(pickle.loads(pickle.dumps(bank)).process(x[:, 3:]), expected(X)[3:], 1e-12)


def test_pytorch_tensors(backend):
    torch = pytest.importorskip("torch")
    narrow = torch.tensor(X, requires_grad=True).bfloat16()
    assert_close(analyze(narrow, DESIGN, backend=backend), expected(narrow.detach().double().numpy()), 1e-5)
    z = noise((40, 3), "c16")
    assert_close(analyze(torch.tensor(z).conj(), DESIGN, backend=backend), expected(z.conj()), 1e-12)
    assert_close(analyze(torch.tensor(z).conj().imag, DESIGN, backend=backend), expected(-z.imag), 1e-12)


def test_bfloat16_as_jax_gives_it(backend):
    x = X.astype(pytest.importorskip("ml_dtypes").bfloat16)
    assert_close(analyze(x, DESIGN, backend=backend), expected(x.astype(float)), 1e-5)
