"""Blocks that are not plain arrays: masked, labelled, lazy, or another library's."""

import pickle
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import xarray

from gpu_sdft import Averager, Bank, Design, Filter, Spectrum, analyze, average, filtered, residual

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


class Other:
    """An array of a library that follows the array API standard."""

    def __init__(self, values):
        self.values = values

    def __array_namespace__(self):
        return SimpleNamespace(__name__="other", from_dlpack=lambda array: Other(np.from_dlpack(array).copy()))

    def __dlpack__(self, **options):
        return self.values.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.values.__dlpack_device__()


@pytest.fixture(params=["other", "torch", "jax.numpy"])
def theirs(request):
    """X in single precision, as that library's array."""
    make = Other if request.param == "other" else pytest.importorskip(request.param).asarray
    return make(X.astype("f4"))


def test_results_can_be_the_inputs_kind_of_array(backend, theirs):
    design, x, like = Design(8, window="hann"), X.astype("f4"), {"backend": backend, "like_input": True}
    bank, averager = pickle.loads(pickle.dumps((Bank(design, **like).copy(), Averager(design, **like).copy())))
    averager.update(theirs)
    mean, their_mean = average(x, design, percentiles=[100]), average(theirs, design, percentiles=[100], **like)
    pairs = [
        (bank.process(theirs), analyze(x, design)),
        (analyze(theirs, design, **like), analyze(x, design)),
        (Filter(design, range(5), axis=1, **like).process(theirs), Filter(design, range(5), axis=1).process(x)),
        (filtered(theirs, design, **like), filtered(x, design)),
        (averager.take().power, mean.power),
        (their_mean.percentile(100), mean.percentile(100)),
        (their_mean.band_power((0.1, 0.4)), mean.band_power((0.1, 0.4))),
    ]
    for found, plain in pairs:
        assert type(found) is type(theirs)
        assert_close(np.from_dlpack(found), plain, 1e-5)
    assert {type(each) for each in (*their_mean.peaks(), *their_mean.tones())} == {type(theirs)}
    assert type(pickle.loads(pickle.dumps(their_mean))) is Spectrum
    assert type(analyze(theirs, design, backend=backend)) is type(analyze(x, design, **like)) is np.ndarray
