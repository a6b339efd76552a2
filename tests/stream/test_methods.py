"""Each method against an independent expression of its transfer function."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal

from gpu_sdft import METHODS, Bank, Design, residual, synthesize

from ..support import FADING, TOLERANCE, assert_close, noise, run, spectrum, taps_of

SIZE, SIGMA, CUTS = 21, -0.06, [0, 1, 5, 70]


def filtered(x, filters):
    return np.stack([signal.lfilter(b, a, x.astype(complex), axis=0) for b, a in filters], axis=-1)


def comb_bank(x, cycles, leak=0.0):
    """Eqs. (10) and (11); with no leak, Eqs. (7) and (8)."""
    delay = np.eye(SIZE + 1)[-1]
    zeros, poles = (1 - leak) / SIZE * (delay[::-1] - delay), delay[::-1] - leak * delay
    return filtered(x, [(zeros, np.convolve(poles, [1, -z])) for z in np.exp(2j * np.pi * cycles)])


def observer_bank(x, cycles, horizon=1):
    """The closed loop's transfer functions, as polynomials."""
    z = np.exp(2j * np.pi * cycles)
    others = [np.atleast_1d(np.poly(np.delete(z, k))) / SIZE for k in range(len(z))]
    loop = np.r_[np.zeros(horizon), sum(z[k] ** horizon * others[k] for k in range(len(z)))]
    denominator = np.pad(np.poly(z), (0, horizon - 1)) + loop
    return filtered(x, [(numerator, denominator) for numerator in others])


def least_squares_bank(x, cycles, sigma=SIGMA):
    """Appendix D, fitted directly over a past long enough to have faded."""
    age = np.arange(900)
    root = np.exp(sigma * age / 2)
    fit = np.linalg.pinv(root[:, None] * np.exp(-2j * np.pi * np.outer(age, cycles))) * root
    return filtered(x, [(row[: len(x)], [1]) for row in fit])


def bandpass_bank(x, cycles, order=0, zero=0.0):
    age = np.arange(2000)
    envelope = np.convolve(age**order * np.exp(SIGMA * age) * 1.0, [1, zero])[:2000]
    return filtered(x, [((envelope * np.exp(2j * np.pi * f * age))[: len(x)] / envelope.sum(), [1]) for f in cycles])


def raw_bank(method, x, cycles):
    if method == "observer":
        return observer_bank(x, cycles)
    if method == "bandpass":
        return bandpass_bank(x, cycles)
    if method.startswith("stabilized"):
        return least_squares_bank(x, cycles)
    return comb_bank(x, cycles, np.exp(SIGMA * SIZE) * method.startswith("iir"))


def design_for(method, **arguments):
    return Design(SIZE, method=method, **{"sigma": SIGMA} if method in FADING else {}, **arguments)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
@pytest.mark.parametrize("method", METHODS)
def test_transfer_function(backend, method, dtype):
    x = noise((130, 2), dtype)
    real, bins = not np.iscomplexobj(x), np.array([0, 7, 3, 10])
    whole = np.r_[bins, -bins[1:]] if real else bins * [1, -1, 1, 1]
    frames = run(x, design_for(method, bins=whole[:4], onesided=real), backend, CUTS, hop=1 if real else 5)
    expected = raw_bank(method, x, whole / SIZE)[..., :4]
    assert_close(
        frames,
        expected if real else expected[4::5],
        TOLERANCE["single" if "32" in dtype or "x64" in dtype else "double"],
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_cosine_window_acts_outside_the_loop(backend, method):
    x, loop = noise((130, 9)), np.array([9, 10, 2, 3, 4, -9, -10, -2, -3, -4])
    raw = raw_bank(method, x, loop / SIZE)
    turn = np.exp(2j * np.pi / SIZE)  # a periodic Hann window starts one sample before the oldest
    expected = raw[..., [1, 3]] - 0.5 * turn * raw[..., [6, 4]] - 0.5 / turn * raw[..., [0, 2]]
    if method == "bandpass":  # its neighbours hear the tone too
        neighbour = (1 - np.exp(SIGMA)) / (1 - np.exp(SIGMA) * turn)
        expected /= 1 - (turn * neighbour).real
    assert_close(run(x, design_for(method, bins=[10, 3], window="hann"), backend, CUTS), expected, 1e-12)


@pytest.mark.parametrize("horizon", [2, 3, 5])
@pytest.mark.parametrize(("dtype", "channels"), [("float64", 9), ("complex128", 2)])
def test_observer_horizons(backend, horizon, dtype, channels):
    x, real = noise((150, channels), dtype), dtype == "float64"
    design = Design(SIZE, method="observer", bins=[0, 4, -4][: 3 - real], horizon=horizon, onesided=real)
    expected = observer_bank(x, np.array([0, 4, -4]) / SIZE, horizon)[2::3, :, : 3 - real]
    assert_close(run(x, design, backend, CUTS, hop=3), expected, 1e-12)


@pytest.mark.parametrize(("order", "zero"), [(0, True), (1, False), (2, 1.2), (8, True)])
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.exhaustive
def test_bandpass_orders_and_zero(backend, order, zero, dtype):
    x, cycles = noise((200, 2), dtype), np.array([0.013, 0.27])
    design = design_for("bandpass", freqs=cycles, order=order, zero=zero, onesided=dtype == "float64")
    assert_close(run(x, design, backend, CUTS), bandpass_bank(x, cycles, float(order), zero), 1e-12)


@pytest.mark.parametrize("method", ["stabilized", "stabilized-mixing"])
def test_least_squares_at_any_frequency(backend, method):
    x, cycles = noise((130, 2)), np.array([0.031, 0.05, 0.377, 0.5])
    expected = least_squares_bank(x, np.r_[cycles, -cycles[:3]])[..., :4]
    assert_close(run(x, design_for(method, freqs=cycles), backend, CUTS), expected, 1e-12)


def test_the_direct_form_takes_any_window(backend):
    x, design = noise((300, 9)), Design(150, method="dft", window=("kaiser", 7), bins=[0, 5, 75])
    expected = spectrum(x, 150, design.freqs, taps_of(("kaiser", 7), 150), hop=11)
    assert_close(run(x, design, backend, CUTS, hop=11), expected, 1e-12)


def test_the_papers_identities(backend):
    x = noise((200, 1), "complex128")

    def method(number, B=8):
        return run(x, Design.from_paper(number, K=8, B=B), backend, CUTS)

    for number in (1, 3, 4, 5, 7):
        assert_close(method(number), spectrum(x, 17, np.arange(-8, 9) / 17), 1e-12)
    assert_close(method(10, 4), method(9, 4), 1e-12)
    assert_close(method(12), method(9), 1e-12)
    stabilized = Design(17, method="stabilized", bins=range(-4, 5), onesided=False)
    assert_close(run(x, stabilized, backend), method(12, 4), 1e-12)


def test_the_papers_windows_are_centred_on_k(backend):
    x, cycles = noise((60, 1), "complex128"), np.arange(-4, 5) / 17
    frames = run(x, Design.from_paper(2, K=8, B=4), backend)
    assert_close(frames, spectrum(x, 17, cycles, signal.windows.dpss(17, 2)), 1e-12)
    impulse = np.eye(34)[0]
    for number in (6, 11):
        response = np.abs(run(impulse, Design.from_paper(number, K=8, B=4), backend))
        assert response[:, 4].argmax() == 8
        assert_close(response[:17, 4], response[16::-1, 4], 1e-12)
        assert_close(response[:17, 0], np.full(17, response[0, 0]), 1e-12)  # an edge bin has no window


@pytest.mark.parametrize("method", [name for name in METHODS if name != "bandpass"])
def test_each_bin_hears_only_its_own_frequency(backend, method):
    """Eq. (D.2)."""
    design = design_for(method, bins=range(-3, 4), onesided=False)
    assert_close(design.frequency_response(design.freqs), np.eye(7), 1e-12)
    tones = np.exp(2j * np.pi * np.outer(np.arange(-1499, 1), design.freqs))
    assert_close(run(tones, design, backend, hop=1500)[0], np.eye(7), 1e-11)


@pytest.mark.parametrize("arguments", [{}, {"phase": "oldest", "scaling": "density"}, {"phase": "origin"}])
@pytest.mark.parametrize("lead", [1, 0, -10, 7])
def test_synthesis_predicts_and_filters(backend, lead, arguments):
    def tones(n):
        return 0.5 + np.cos(2 * np.pi * 3 * n / SIZE + 1)

    n, design = np.arange(80), Design(SIZE, bins=range(5), **arguments)
    frames = run(tones(n) + np.sin(2 * np.pi * 8 * n / SIZE), design, backend, hop=2)
    assert_close(synthesize(frames, design, lead, hop=2)[10:], tones(n + lead)[21::2], 1e-12)


def test_synthesis_at_minus_k_has_linear_phase():
    design = Design.from_paper(1, K=8, B=3)
    taps = synthesize(run(np.eye(17)[0], design, "numpy"), design, lead=-8)
    assert_close(taps, np.sinc(7 * np.arange(-8, 9) / 17) / np.sinc(np.arange(-8, 9) / 17) * 7 / 17, 1e-12)


@pytest.mark.parametrize("method", ["refresh", "observer", "stabilized"])
def test_the_residual_measures_what_the_bins_miss(backend, method):
    n, design = np.arange(3000), design_for(method, bins=range(3))
    inside, outside = (np.cos(2 * np.pi * k * n / SIZE) for k in (2, 8))
    explained, missed = residual(np.stack([inside, inside + outside]), design, axis=1, backend=backend)
    assert explained < 1e-3
    assert 0.6 < missed < 0.95  # the outside tone's RMS is 0.707, and a loop changes it a little


def test_single_precision_is_refused_where_it_would_mislead(backend):
    design = Design(64, method="stabilized", freqs=[0.2, 0.200001])
    with pytest.raises(ValueError, match="ill-conditioned for single.*precision='double'.*further apart"):
        Bank(design, backend=backend).process(np.zeros(4, "f4"))
    x = np.cos(2 * np.pi * 0.2 * np.arange(-4999, 1))
    assert_close(run(x, design, backend, hop=5000)[0], np.array([0.5, 0]), 1e-6)


def test_the_feedback_form_carries_a_design_that_the_matrix_cannot(backend):
    """The Gram matrix's condition number is 4e6 here."""
    arguments = {"bins": range(33), "sigma": -16 / 129}
    with pytest.raises(ValueError, match="ill-conditioned for single"):
        Bank(Design(129, method="stabilized-mixing", **arguments), backend=backend, precision="single")
    x = np.cos(2 * np.pi * 16 * np.arange(-999, 1) / 129).astype("f4")
    frames = run(x, Design(129, method="stabilized", **arguments), backend, hop=1000)
    assert_close(frames[0], np.eye(33)[16] / 2, 1e-5)


@pytest.mark.parametrize("phase", ["newest", "origin"])
@pytest.mark.parametrize("channels", [slice(None), slice(1, None, 2)])
def test_synthesis_makes_no_copy_of_its_frames(phase, channels):
    design, x = Design(64, phase=phase), noise((200, 40, 6))
    frames = Bank(design).process(x)[:, channels]
    tracemalloc.start()
    samples = synthesize(frames, design, hop=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < frames.nbytes / 8
    assert_close(samples, x[:, channels], 1e-12)
