"""`Filter` and `filtered` against their definitions."""

import pickle

import numpy as np
import pytest
from scipy import signal

from gpu_sdft import Bank, Design, Filter, StateFileError, analyze, filtered, synthesize

from ..support import ROOT, TOLERANCE, assert_close, noise, taps_of

CUTS = [0, 1, 2, 5, 70, 71, 400]
BAND = {"size": 24, "bins": [3, 4, 5], "window": "hann"}
KINDS = {
    "refresh": Design(**BAND),
    "dft": Design(**BAND, method="dft"),
    "stabilized": Design(24, freqs=[0.11, 0.22], method="stabilized"),
}
every_kind = pytest.mark.parametrize("design", KINDS.values(), ids=KINDS)


def window_method(design, gains, rest):
    """The taps that the shares of the bins add up to."""
    size, bins, delay = design.size, design.bins, (design.size - 1) // 2
    taper, lag = taps_of(design.window, size)[::-1], np.arange(size) - delay
    shares = np.exp(2j * np.pi * np.outer(lag, bins) / size) * (taper / taper[delay] / size)[:, None]
    over_rest = np.broadcast_to(gains, bins.shape) - rest
    taps = shares @ (over_rest * np.where(design.onesided & (2 * bins % size != 0), 2, 1)) + rest * (lag == 0)
    return taps.real if design.onesided else taps


def least_squares(x, design, gains, rest):
    """Appendix D's fit, made directly. Each tone is read part-way from its prediction to its update."""
    cycles, gains = design.freqs / design.fs, np.broadcast_to(gains, design.freqs.shape)
    if design.onesided:
        paired = 2 * cycles % 1 != 0
        cycles, gains = np.r_[cycles, -cycles[paired]], np.r_[gains, np.conj(gains[paired])]
    age = np.arange(int(40 / -design.sigma))
    root = np.exp(design.sigma * age / 2)
    fit = np.linalg.pinv(root[:, None] * np.exp(-2j * np.pi * np.outer(age, cycles))) * root
    predicted = np.exp(2j * np.pi * cycles)[:, None] * np.pad(fit, ((0, 0), (1, 0)))[:, :-1]
    tones = predicted + (fit - predicted) / (1 + np.exp(design.sigma * len(cycles) / 2))
    taps = (gains - rest) @ tones + rest * (age == 0)
    return signal.lfilter(taps.real if design.onesided else taps, 1, x, axis=0)


def definition(x, design, gains=1, rest=0):
    x = x.astype(np.result_type(x, float))
    if design.method == "stabilized":
        return least_squares(x, design, gains, rest)
    return signal.lfilter(window_method(design, gains, rest), [1.0, 0], x, axis=0)


def streamed(running, x, cuts=CUTS):
    return np.concatenate([running.process(block) for block in np.split(x, cuts)])


@pytest.mark.parametrize("channels", [1, 3, 7, 37])
@every_kind
def test_any_cut_of_any_number_of_channels_gives_the_definition(backend, design, channels):
    x, gains = noise((1100, channels), "float32"), np.linspace(-1, 3, len(design.freqs))
    y = streamed(Filter(design, gains, 0.5, backend=backend), x)
    assert y.dtype == np.float32
    assert_close(y, definition(x, design, gains, 0.5), TOLERANCE["single"])


@pytest.mark.parametrize("channels", [2, 11])
@pytest.mark.parametrize("dtype", ["complex128", pytest.param("complex64", marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("method", KINDS)
@pytest.mark.exhaustive
def test_complex_samples_and_gains(backend, method, dtype, channels):
    window = "rect" if method == "stabilized" else "blackman"
    design = Design(21, method=method, bins=[-4, -3, 0, 9], onesided=False, window=window)
    x, gains = noise((1000, channels), dtype), [1j, 2, 0, -1]
    y = streamed(Filter(design, gains, 1, backend=backend), x)
    assert_close(y, definition(x, design, gains, 1), TOLERANCE["double" if dtype == "complex128" else "single"])


@pytest.mark.parametrize("method", ["refresh", "dft"])
@pytest.mark.parametrize(("size", "window"), [(1, "rect"), (2, "rect"), (3, "hamming"), (8, "hann"), (75, "flattop")])
def test_the_shares_of_all_bins_add_up_to_the_delayed_signal(backend, method, size, window):
    x, running = noise((500, 5)), Filter(Design(size, method=method, window=window), backend=backend)
    assert running.delay == (size - 1) // 2
    assert_close(streamed(running, x), np.pad(x, ((running.delay, 0), (0, 0)))[:500], TOLERANCE["double"])


def test_a_share_is_the_synthesis_of_its_frames_over_the_middle_tap(backend):
    design, x = Design(50, method="dft", bins=[0, 7, 25], window=("kaiser", 6), scaling="density"), noise((300, 2))
    expected = synthesize(analyze(x, design), design, -24) * design.taps.mean() / design.taps[25]
    assert_close(Filter(design, backend=backend).process(x), expected, TOLERANCE["double"])


def test_a_band_has_the_gains_of_the_window_method(backend):
    impulse = np.eye(1, 256)[0]
    taps = Filter(Design(256, bins=range(40, 61), window="hann"), backend=backend).process(impulse)
    gain = np.abs(signal.freqz(taps, worN=[37.5, 39.5, 41.5, 50.3, 58.5, 60.5, 62.5], fs=256)[1])
    assert gain == pytest.approx([0, 0.5, 1, 1, 1, 0.5, 0], abs=0.01)
    assert_close(taps[:255], taps[254::-1], 1e-12)


@pytest.mark.parametrize("sigma", [-0.001, -0.03])
def test_tones_go_exactly_and_the_rest_keeps_its_gain(backend, sigma):
    design = Design(1000, fs=1000, freqs=[50.2, 100.4], method="stabilized", sigma=sigma)
    tones = np.cos(2 * np.pi * np.outer(np.arange(int(20 / -sigma) + 1000), [0.0502, 0.1004, 0.4]))
    y = Filter(design, gains=[0, 3], rest=1, backend=backend).process(tones)[-1000:]
    assert np.abs(y[:, 0]).max() < 1e-7
    assert_close(y[:, 1], 3 * tones[-1000:, 1], 1e-7)
    hum = Filter(design, gains=0, rest=1, backend=backend)
    assert np.sqrt(2) * hum.process(tones)[-1000:, 2].std() == pytest.approx(1, abs=0.005)
    assert hum.delay == 0


@pytest.mark.parametrize(("dtype", "level"), [("uint8", 100), ("int16", 7), ("float64", 1e6)])
@every_kind
@pytest.mark.exhaustive
def test_an_offset_is_part_of_the_rest(backend, design, dtype, level):
    x = noise((700, 9), dtype) + (level if dtype == "float64" else 0)
    for rest in (0, 2):
        y = streamed(Filter(design, 1, rest, backend=backend, offset=level, precision="single"), x)
        assert_close(y, definition(x - float(level), design, 1, rest) + rest * level, TOLERANCE["single"])


@every_kind
def test_gains_equal_to_the_rest_change_nothing(backend, design):
    x, running = noise((600, 20), "uint8"), Filter(design, 1, 1, backend=backend, offset="first")
    assert np.array_equal(streamed(running, x)[running.delay :], x[: 600 - running.delay])


@pytest.mark.parametrize("channels", [2, 19])
@pytest.mark.parametrize(("method", "lasts"), [("refresh", 48), ("dft", 24)])
@pytest.mark.parametrize("cuts", [[], range(7, 700, 7)])
def test_a_fault_stays_in_its_channel_and_is_forgotten(backend, method, lasts, channels, cuts):
    clean, design = noise((700, channels), "float32"), KINDS[method]
    expected, x, spoiled = definition(clean, design, 2, 1), clean.copy(), np.zeros(clean.shape, bool)
    for time, fault in ((101, np.nan), (311, 1e12), (503, np.inf)):
        x[time, 1], spoiled[time : time + lasts, 1] = fault, True
    y = streamed(Filter(design, 2, 1, backend=backend), x, list(cuts))
    assert np.isnan(y[101 + 11, 1])
    assert_close(y[~spoiled], expected[~spoiled], TOLERANCE["single"])


@every_kind
def test_a_channel_can_be_reset_or_its_faults_zeroed(backend, design):
    x = noise((300, 2, 5))
    x[40, 1, 2] = np.nan
    expected = definition(np.nan_to_num(x), design)
    assert_close(Filter(design, backend=backend, nonfinite="zero").process(x), expected, TOLERANCE["double"])

    running = Filter(design, backend=backend)
    assert np.isfinite(running.process(x[:50])[:40]).all()
    running.reset((1, 2))
    expected[50:, 1, 2] = definition(x[50:, 1, 2], design)
    assert_close(running.process(x[50:]), expected[50:], TOLERANCE["double"])


@pytest.mark.parametrize("method", ["refresh", "stabilized"])
@pytest.mark.exhaustive
def test_single_samples_do_not_gather_the_poles_rounding(backend, method):
    design, length = Design(1500, bins=[101, 333, 517], method=method), 1400
    x = np.cos(2 * np.pi * np.outer(np.arange(2 * length), design.freqs)).astype("float32")
    y = streamed(Filter(design, backend=backend), x, range(length, 2 * length))
    assert_close(y, definition(x, design), TOLERANCE["single"])


@pytest.mark.parametrize("method", ["refresh", "stabilized"])
@pytest.mark.parametrize("backend", ["cpu", pytest.param("cuda", marks=[pytest.mark.cuda, pytest.mark.exhaustive])])
def test_a_long_stream_does_not_drift(backend, method):
    design, block = Design(250, bins=[10, 11], method=method), np.tile(noise(250, "float32"), 400)
    running = Filter(design, backend=backend)
    for _ in range(30):
        last = running.process(block)
    assert_close(last[-250:], definition(block[:10_000], design)[-250:], TOLERANCE["single"])


@every_kind
def test_a_saved_filter_continues_anywhere(backend, design, tmp_path):
    x, gains = noise((200, 6), "int16"), 1 + np.arange(len(design.freqs))
    running = Filter(design, gains, 1, backend=backend, offset="first")
    running.process(x[:77])
    running.save(tmp_path / "filter")
    expected = (definition(x - x[0], design, gains, 1) + x[0])[77:]
    loaded = [Filter.load(tmp_path / "filter", other) for other in ("numpy", "cpu", backend)]
    for twin in (*loaded, running.copy(), pickle.loads(pickle.dumps(running)), running):
        assert (twin.position, twin.rest, twin.gains.tolist()) == (77, 1, gains.tolist())
        assert_close(twin.process(x[77:]), expected, TOLERANCE["single"])
    with pytest.raises(StateFileError, match="open it with Filter.load"):
        Bank.load(tmp_path / "filter")


@pytest.mark.parametrize("method", KINDS)
def test_files_of_version_1_continue(backend, method):
    x = np.cos(0.05 * np.outer(np.arange(100) ** 1.5, [1, 2]))
    running = Filter.load(ROOT / f"tests/data/filter-{method}-v1.sdft", backend)
    assert_close(running.process(x[50:]), definition(x, KINDS[method], 3, 1)[50:], TOLERANCE["double"])


def test_the_result_has_the_blocks_shape_and_may_be_given(backend):
    x, design = noise((3, 200, 2)), KINDS["refresh"]
    expected = np.moveaxis(definition(np.moveaxis(x, 1, 0), design), 0, 1)
    assert_close(Filter(design, axis=1, backend=backend).process(x), expected, TOLERANCE["double"])
    running, out = Filter(design, axis=-2, backend=backend), np.empty(x.shape)
    for wrong, message in ((out[:2], "block's shape"), (x, "overlaps"), (out.astype("f4"), "dtype float64")):
        with pytest.raises(ValueError, match=message):
            running.process(x, wrong)
    assert running.process(x, out) is out
    assert_close(out, expected, TOLERANCE["double"])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"method": "sdft"}, {}, "'sdft' makes no filter.*synthesize"),
        ({"freqs": [0.1001]}, {}, "0.1001 Hz is none.*'stabilized'"),
        ({"bins": [3, 4, 3]}, {}, "count twice"),
        ({"bins": [3, 4], "window": "hann", "edges": "raw"}, {}, "edges='guard'"),
        ({"method": "stabilized", "bins": [3], "window": "hann"}, {}, "drop window="),
        ({"method": "dft", "window": 1.0 * (np.arange(20) != 10)}, {}, "middle tap"),
        ({"method": "stabilized", "sigma": -2}, {"precision": "single"}, "ill-conditioned"),
        ({"bins": [1, 2]}, {"gains": [1, 2, 3]}, r"shape \(3,\).*2 bins"),
        ({}, {"gains": np.nan}, "finite"),
        ({}, {"rest": np.inf}, "rest must be finite"),
    ],
)
def test_what_makes_no_filter_is_refused_with_a_remedy(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        Filter(Design(20, **arguments), **options)


@pytest.mark.parametrize("length", [0, 1, 2, 9, 12, 300])
def test_filtered_is_in_step_with_a_mirrored_signal(backend, length):
    x, design = noise((4, length)) + 50, KINDS["refresh"]
    padded = np.pad(x.T, ((12, 11), (0, 0)), "reflect" if length else "empty")
    expected = definition(padded, design, 2, 1)[23:].T
    assert_close(filtered(x, design, 2, 1, axis=1, backend=backend), expected, TOLERANCE["double"])
    out = np.empty_like(x)
    assert filtered(x, design, 2, 1, axis=1, backend=backend, offset="median", out=out) is out
    assert_close(out, expected, TOLERANCE["double"])


@pytest.mark.parametrize("length", [60, 3000])
def test_filtered_takes_out_a_tone_from_the_first_sample(backend, length):
    design, t = Design(250, fs=250, freqs=[60, 120], method="stabilized"), np.arange(length) / 250
    x = 1000 + 30 * np.cos(2 * np.pi * 60 * t + 1) + 5 * np.sin(2 * np.pi * 120 * t)
    assert np.abs(filtered(x, design, 0, 1, backend=backend) - 1000).max() < 0.05


def test_filtered_carries_no_fault_back_to_the_start_and_names_the_sample(backend):
    x = noise((100, 2))
    x[30, 0] = np.nan
    y = filtered(x, KINDS["stabilized"], 0, 1, backend=backend)
    assert np.isfinite(y[:30]).all() and np.isfinite(y[:, 1]).all()
    with pytest.raises(ValueError, match="at sample 30"):
        filtered(x, KINDS["refresh"], nonfinite="raise", backend=backend)


@pytest.mark.cuda
@every_kind
def test_device_arrays_stay_on_the_device(design):
    import cupy

    x = noise((700, 3), "float32")
    y = filtered(cupy.asarray(x), design, 0, 1)
    assert isinstance(y, cupy.ndarray)
    assert_close(y.get(), filtered(x, design, 0, 1, backend="numpy"), TOLERANCE["single"])


@pytest.mark.parametrize("chunks", [(2, 400), (1, 7), (3, (1, 0, 150, 249))])
@every_kind
@pytest.mark.exhaustive
def test_dask_gives_the_same_for_any_chunking(backend, design, chunks):
    import dask.array
    import xarray

    from gpu_sdft import dask as lazy

    if backend == "cuda" and chunks == (1, 7):
        chunks = (2, 100)  # the stand-in is slow to start a stream
    x, options = noise((3, 400), "int16"), {"backend": backend, "offset": "median"}
    labelled = xarray.DataArray(dask.array.from_array(x, chunks), dims=("sensor", "time"), attrs={"units": "V"})
    y = lazy.filtered(labelled, design, 0, 1, **options)
    assert (y.dims, y.attrs, y.dtype) == (labelled.dims, labelled.attrs, np.float32)
    assert_close(y.compute(scheduler="sync").values, filtered(x, design, 0, 1, axis=1, **options), TOLERANCE["single"])


@pytest.mark.parametrize("method", ["refresh", "stabilized"])
def test_threads_share_more_channels_than_a_group_holds(method):
    x = noise((200, 2100), "float32")
    assert_close(streamed(Filter(KINDS[method], backend="cpu", threads=2), x, [3]), definition(x, KINDS[method]), 1e-5)


@pytest.mark.parametrize(
    ("dtype", "size", "channels", "offset"),
    [("float32", 24, 1, None), ("float64", 23, 19, 3.0), ("complex64", 35, 2, None), ("int16", 100, 3, 7)],
)
@pytest.mark.parametrize("method", ["refresh", "dft"])
def test_ffts_give_the_definition_for_any_cut(backend, method, dtype, size, channels, offset):
    design = Design(size, method=method, bins=range(2, 9), window="hann", onesided=dtype != "complex64")
    x = (100 * noise((3000, channels), "complex64" if dtype == "complex64" else "float64")).astype(dtype)
    running = Filter(design, 2, 0.5, backend=backend, algorithm="fft", offset=offset)
    y, level = streamed(running, x), offset or 0
    assert running.algorithm == "fft"
    assert_close(y, definition(x - level, design, 2, 0.5) + 0.5 * level, TOLERANCE[running.precision])


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e12])
@pytest.mark.parametrize("cuts", [[], range(7, 700, 7), [300, 315]])
def test_by_ffts_a_fault_harms_nothing_before_it_and_is_gone_in_two_windows(backend, fault, cuts):
    x, design = noise((700, 3), "float32"), KINDS["refresh"]
    x[500:] = 0
    expected, spoiled = definition(x, design, 2, 1), np.zeros(x.shape, bool)
    for time in (101, 311):
        x[time, 1], spoiled[time : time + 48, 1] = fault, True
    y = streamed(Filter(design, 2, 1, backend=backend, algorithm="fft"), x, list(cuts))
    assert not (abs(y[101 + 11, 1]) < 1e10 or y[548:].any())
    assert_close(y[~spoiled], expected[~spoiled], TOLERANCE["single"])


@pytest.mark.parametrize(("first", "then"), [("fft", "recursion"), ("recursion", "fft")])
def test_a_saved_filter_continues_by_either_algorithm(backend, first, then, tmp_path):
    x, design = noise((300, 2)), KINDS["refresh"]
    running = Filter(design, backend=backend, algorithm=first)
    running.process(x[:131]), running.save(tmp_path / "saved")
    y = Filter.load(tmp_path / "saved", backend, algorithm=then).process(x[131:])
    assert_close(y, definition(x, design)[131:], TOLERANCE["double"])


def test_a_wide_band_takes_ffts_by_itself(backend):
    x, design = noise((20_000, 2), "float32"), Design(2048, bins=range(5, 900), window="hann")
    running = Filter(design, backend=backend)
    assert_close(running.process(x), definition(x, design), TOLERANCE["single"])
    assert running.algorithm == "fft"
    with pytest.raises(ValueError, match="use 'auto' or 'recursion'"):
        Filter(KINDS["stabilized"], backend=backend, algorithm="fft")


def test_by_ffts_an_onset_and_two_faults_in_one_window_harm_nothing_before_the_faults(backend):
    x, design = noise((100, 1), "float32"), KINDS["refresh"]
    x[:2] = 0
    expected = definition(x, design, 2, 1)
    x[15], x[20] = 1e12, np.nan
    y = Filter(design, 2, 1, backend=backend, algorithm="fft").process(x)
    assert_close(y[:15], expected[:15], TOLERANCE["single"])
