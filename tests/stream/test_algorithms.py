"""The choice of algorithm: each gives the same frames, and a stream may change from one to another."""

import pickle

import numpy as np
import pytest

from gpu_sdft import Bank, Design, analyze, windows

from ..support import TOLERANCE, assert_close, noise, reduced, run, sliding_fft, spectrum

ALGORITHMS = ["recursion", "sums", "fft"]
COMPILED = ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)]


def fft_design(size, **arguments):
    return Design(size, phase="oldest", scaling="none", **arguments)


@pytest.mark.parametrize("dtype", ["f4", "c16"])
@pytest.mark.parametrize("size", [6, 14, 22, 26, 34, 37, 45, 96, 250, 400, 1000, 1022, 4096, 4099, 8192, 20000])
def test_an_fft_of_any_size(dtype, size):
    x, design = noise((2 * size + 5, 3), dtype), fft_design(size, window="hann", onesided=dtype == "f4")
    frames = run(x, design, "cpu", [size + 1], hop=size // 3 + 1, algorithm="fft")
    expected = sliding_fft(x, size, design.bins, "hann", size // 3 + 1)
    assert_close(frames, expected, TOLERANCE["single" if dtype == "f4" else "double"])


@pytest.mark.exhaustive
@pytest.mark.parametrize("channels", [1, 3, 7, 41])
@pytest.mark.parametrize("hop", [1, 4, 30, 131, 300, 700])
def test_any_hop_and_any_cut(routed, channels, hop):
    x = noise((300 + min(40 * hop, 1500), channels), "f4")
    cuts = [*range(1, 5), *range(297, 303), 650]
    frames = run(x, fft_design(300, bins=[7, 8, 150, 0, 40], window="hann"), routed, cuts, hop=hop, output="power")
    assert_close(frames, reduced(sliding_fft(x, 300, [7, 8, 150, 0, 40], "hann", hop), "power", None), 1e-5)


@pytest.mark.parametrize("output", ["complex", "band", "peak"])
def test_a_window_that_is_not_periodic(routed, output):
    x, taps = noise((200, 2)), windows.slepian(36, 2, 2)
    design = Design(36, bins=range(1, 12), window=taps, phase="origin")
    expected = (
        spectrum(x, 36, design.freqs, taps, 2) * np.exp(-2j * np.pi * np.outer(range(1, 200, 2), design.freqs))[:, None]
    )
    assert_close(run(x, design, routed, [77], hop=2, output=output), reduced(expected, output, design.freqs), 1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("hop", [1, 8])
def test_tones_and_levels_keep_single_precision(routed, hop):
    t = np.arange(2600)[:, None]
    x = (np.cos(2 * np.pi * t * [5, 77.5, 0.4, 0] / 2048 + 1)).astype("f4")
    frames = run(x, fft_design(2048, bins=[0, 1, 5, 77, 78], window="hann"), routed, [2200], hop=hop)
    expected = sliding_fft(x, 2048, [0, 1, 5, 77, 78], "hann", hop)
    assert_close(frames[2048 // hop :], expected[2048 // hop :], 1e-5)


@pytest.mark.parametrize("method", ["refresh", "dft"])
@pytest.mark.parametrize("hop", [1, 6])
def test_a_fault_changes_no_bit_of_another_channel(routed, method, hop):
    x, design = noise((400, 3), "f4"), Design(48, method=method, window="hann")
    clean = run(x, design, routed, hop=hop)
    x[100:103, 1], x[120, 1] = np.nan, 1e20
    frames = run(x, design, routed, hop=hop)
    assert np.array_equal(frames[:, ::2], clean[:, ::2])
    assert np.isnan(frames[102 // hop + 1 : 148 // hop, 1]).all()
    gone = (120 + 48 * (2 if method == "refresh" else 1)) // hop
    assert_close(frames[gone:], clean[gone:], 1e-5)


@pytest.mark.parametrize("backend", COMPILED)
@pytest.mark.parametrize("dtype", ["u1", "f8"])
@pytest.mark.parametrize("first", ALGORITHMS)
@pytest.mark.parametrize("second", ALGORITHMS)
def test_a_saved_stream_changes_algorithm(backend, dtype, first, second, tmp_path):
    x, design = noise((500, 5), dtype), fft_design(100, bins=[0, 3, 4, 50], window="hann")
    bank = Bank(design, hop=5, backend=backend, algorithm=first, offset=3, precision="double")
    bank.process(x[:277])
    bank.save(tmp_path / "state")
    expected = sliding_fft(x - 3.0, 100, [0, 3, 4, 50], "hann", 5)[55:]
    loaded = Bank.load(tmp_path / "state", backend, algorithm=second)
    assert_close(np.concatenate([loaded.process(block) for block in np.split(x[277:], [1, 2])]), expected, 1e-12)
    assert (bank.algorithm, loaded.algorithm, pickle.loads(pickle.dumps(bank)).algorithm) == (first, second, first)
    assert_close(Bank.load(tmp_path / "state", "numpy").process(x[277:]), expected, 1e-12)


@pytest.mark.parametrize("bins", [{"bins": range(8)}, {"freqs": [0.01, 0.123]}])
def test_the_choice_follows_the_blocks(bins):
    x, design = noise((41_984, 64)), Design(256, window="hann", **bins)
    bank, parts, taken = Bank(design, hop=64), [], []
    for block in np.split(x, [1, *range(40_960, 41_984)]):
        parts.append(bank.process(block))
        taken.append(bank.algorithm)
    assert (taken[0], taken[1], taken[2], taken[-1]) == ("recursion", "sums", "sums", "recursion")
    assert_close(np.concatenate(parts)[-30:], spectrum(x[-4096:], 256, design.freqs, design.taps, 64)[-30:], 1e-12)


@pytest.mark.parametrize(
    ("backend", "arguments", "hop", "expected"),
    [
        ("cpu", {}, 256, "fft"),
        ("cpu", {"bins": range(8)}, 64, "sums"),
        ("cpu", {}, 1, "recursion"),
        ("cpu", {"freqs": [0.1, 0.2]}, 1024, "sums"),
        ("cpu", {"method": "msdft"}, 256, "recursion"),
        ("numpy", {}, 256, "recursion"),
    ],
)
def test_the_choice_is_the_cheapest(backend, arguments, hop, expected):
    bank = Bank(Design(1024, **arguments), hop=hop, backend=backend, output="band")
    assert bank.algorithm == "auto"
    bank.process(np.zeros((8192, 16 if backend == "cpu" else 1), "f4"))
    assert bank.algorithm == expected


@pytest.mark.parametrize(
    ("arguments", "options"),
    [({"method": "sdft"}, {}), ({"freqs": [0.11]}, {}), ({}, {"backend": "numpy"}),
     ({"bins": [3, 4, 5], "window": "hann", "edges": "raw"}, {})],
)  # fmt: skip
def test_an_algorithm_that_cannot_serve_is_refused(arguments, options):
    with pytest.raises(ValueError, match="algorithm='fft' cannot.*'recursion'"):
        Bank(Design(16, **arguments), algorithm="fft", **options)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("shape", [(40_000, 1), (2000, 70)])
def test_threads_change_no_bit(algorithm, shape):
    x, design = noise(shape, "f4"), Design(64, window="hann")
    frames = [analyze(x, design, hop=2, algorithm=algorithm, threads=threads) for threads in (1, 3)]
    assert np.array_equal(*frames)
    assert_close(frames[0], spectrum(x, 64, design.freqs, design.taps, 2), 1e-5)
