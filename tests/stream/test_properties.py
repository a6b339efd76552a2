"""Random designs, types, layouts and cuts, against the definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_sdft import METHODS, Bank, Design

from ..support import TOLERANCE, assert_close, noise, reduced, spectrum, taps_of


@st.composite
def streams(draw, dtypes):
    shape = draw(st.sampled_from([(), (1,), (3,), (11,), (2, 5)]))
    x = noise((draw(st.integers(0, 200)), *shape), draw(st.sampled_from(dtypes)), draw(st.integers(0, 9)))
    axis = draw(st.integers(0, len(shape)))
    laid_out = draw(st.sampled_from([np.asarray, np.ascontiguousarray, np.asfortranarray]))(np.moveaxis(x, 0, axis))
    cuts = sorted(draw(st.lists(st.integers(0, len(x)), max_size=4)))
    return x, np.split(laid_out, cuts, axis), axis, draw(st.sampled_from([1, 2, 5, 64, 77]))


def frames_of(bank, blocks, copy_midway):
    parts = []
    for block in blocks:
        parts.append(bank.process(block))
        bank = bank.copy() if copy_midway else bank
    return np.concatenate(parts)


@pytest.mark.exhaustive
@settings(max_examples=60)
@given(streams(["f4", "f8", "u1", "i2", "c8", "c16"]), st.integers(2, 150), st.data())
def test_the_default_method_is_the_dft(routed, stream, size, data):
    x, blocks, axis, hop = stream
    real = not np.iscomplexobj(x)
    any_bin = st.integers(0 if real else -(size // 2), size // 2).map(lambda k: k / size)
    any_frequency = any_bin | st.floats(0 if real else -0.5, 0.5)
    freqs = data.draw(st.lists(data.draw(st.sampled_from([any_bin, any_frequency])), min_size=1, max_size=12))
    window = data.draw(st.sampled_from(["rect", "hamming"]))
    output = data.draw(st.sampled_from(["complex", "power", "band"]))
    design = Design(size, freqs=freqs, window=window, onesided=real)
    bank = Bank(design, backend=routed, hop=hop, axis=axis, output=output)
    frames = frames_of(bank, blocks, data.draw(st.booleans()))
    expected = reduced(spectrum(x, size, freqs, taps_of(window, size), hop), output, None)
    # A few bins of noise may all be near zero, so the scale is that of the whole spectrum.
    peak = np.abs(spectrum(x, size, np.arange(size) / size)).max(initial=0)
    scale = peak if output == "complex" else 2 * len(freqs) * peak**2
    assert frames.shape == expected.shape
    assert np.abs(frames - expected).max(initial=0) <= TOLERANCE[bank.precision or "single"] * scale


@settings(max_examples=60)
@given(streams(["f8", "c16"]), st.sampled_from(METHODS), st.integers(4, 80), st.data())
def test_every_method_is_its_impulse_response(backend, stream, method, size, data):
    x, blocks, axis, hop = stream
    real = not np.iscomplexobj(x)
    design = Design(
        size,
        method=method,
        onesided=real,
        bins=data.draw(st.lists(st.integers(0 if real else -(size // 2), size // 2), min_size=1, max_size=40)),
        window=data.draw(st.sampled_from(["rect", "hamming"])),
        edges="guard" if method == "dft" else data.draw(st.sampled_from(["guard", "raw"])),
        phase=data.draw(st.sampled_from(["newest", "oldest"])),
        scaling=data.draw(st.sampled_from(["spectrum", "amplitude", "density", "none"])),
    )
    frames = frames_of(Bank(design, backend=backend, hop=hop, axis=axis), blocks, data.draw(st.booleans()))
    response = design.impulse_response(len(x))
    expected = [np.tensordot(x[n::-1], response[: n + 1], (0, 0)) for n in range(hop - 1, len(x), hop)]
    assert_close(frames, np.reshape(expected, (-1, *x.shape[1:], len(design.freqs))), 1e-11)
