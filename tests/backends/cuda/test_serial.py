"""The other methods: the serial kernel's layouts, and the scan that makes their time parallel."""

import numpy as np
import pytest

from gpu_sdft import Bank, Design
from gpu_sdft._backends.cuda import device

from ...support import assert_close, noise
from .support import assert_convolves, convolved, names, on_device

pytestmark = pytest.mark.cuda


@pytest.mark.parametrize(
    ("method", "bins", "channels", "output"),
    [("msdft", 21, 203, "complex"), ("msdft", 21, 7, "band"), ("stabilized", 70, 3, "power"),
     ("stabilized", 5, 301, "complex"), ("iir-sdft", 11, 43, "complex"), ("msdft", 1100, 1, "complex")],
)  # fmt: skip
def test_every_layout_in_every_order(in_every_order, method, bins, channels, output):
    x, design = noise((150, channels), "f4"), Design(2 * bins + 4, method=method, bins=range(bins), window="hamming")
    assert_convolves(in_every_order(lambda: on_device(x, design, [3, 100], hop=7, output=output)), x, design, 7, output)


@pytest.mark.exhaustive
@pytest.mark.parametrize("bins", [1, 31, 33, 65, 1030])
@pytest.mark.parametrize(
    "method", ["refresh", "dft", "observer", "stabilized", "stabilized-mixing", "iir-msdft", "bandpass"]
)
def test_bin_counts(method, bins):
    x, design = noise((70, 2)), Design(2100, method=method, bins=range(bins))
    assert_convolves(on_device(x, design, [0, 1, 30], hop=10), x, design, 10)


@pytest.mark.parametrize("output", ["complex", "band"])
def test_a_comb_with_more_bins_than_a_block_holds(output):
    x, design = noise((1300, 1)), Design(1100, method="msdft", bins=range(1, 550), window="hann")
    assert_convolves(on_device(x, design, [100, 1250], hop=260, output=output), x, design, 260, output)


def test_a_long_horizon_over_several_warps():
    x, design = noise((100, 5)), Design(700, method="observer", bins=range(40), horizon=3)
    assert_convolves(on_device(x, design, [1, 50], hop=4), x, design, 4)


def test_over_65535_channels():
    x, design = noise((5, 70001), "u1"), Design(16, method="observer", bins=[1])
    assert_convolves(on_device(x, design, [2], hop=5), x, design, 5)


FADING = {
    "one pole": {"method": "bandpass", "freqs": [0.01, 0.2, 0.333]},
    "cascade": {"method": "bandpass", "bins": range(1, 40), "order": 2, "zero": True, "window": "hann"},
    "mixing": {"method": "stabilized-mixing", "bins": range(6)},
    "stabilized": {"method": "stabilized", "bins": range(35), "window": "hann"},
    "observer": {"method": "observer", "bins": range(3, 9)},
}


@pytest.mark.parametrize("name", FADING)
@pytest.mark.parametrize(("hop", "last_kernel"), [(64, "read_states"), (600, "read_states"), (13, "recur")])
def test_a_long_block_is_scanned(launches, in_every_order, name, hop, last_kernel):
    x, design = noise((2700, 3)), Design(100, **FADING[name])
    frames = in_every_order(lambda: on_device(x, design, [5, 1290, 1300], hop=hop))
    assert_convolves(frames, x, design, hop)
    assert names(launches)[-4:] in [["append", "sum_pieces", scan, last_kernel] for scan in ("scan", "coupled_scan")]


@pytest.mark.parametrize("hop", [37, 64])
def test_a_loops_many_pieces_are_scanned_in_groups(launches, in_every_order, hop):
    x, design = noise((9400, 2)), Design(100, **FADING["stabilized"])
    frames = in_every_order(lambda: on_device(x, design, [5, 4111], hop=hop))
    assert_convolves(frames, x, design, hop)
    assert names(launches)[-4:] == ["coupled_scan"] * 3 + ["read_states"]


@pytest.mark.parametrize("name", FADING)
def test_a_scan_of_complex_samples_in_single_precision(name):
    x, design = noise((1500, 1), "c8"), Design(100, onesided=False, **FADING[name])
    assert_convolves(on_device(x, design, [700], hop=50, output="power"), x, design, 50, "power")


@pytest.mark.parametrize(("bins", "channels", "hop"), [(550, 1, 128), (550, 1, 101), (9, 250, 128)])
def test_a_scan_in_the_wide_and_the_packed_layout(launches, bins, channels, hop):
    x, design = noise((600, channels)), Design(1100, method="bandpass", bins=range(bins))
    assert_convolves(on_device(x, design, [1], hop=hop, output="band"), x, design, hop, "band")
    assert "scan" in names(launches)
    assert (launches[-1].chosen["WIDE"], launches[-1].chosen["CHANNELS"]) == ((1, 1) if channels == 1 else (0, 4))


@pytest.mark.parametrize("name", ["cascade", "stabilized"])
def test_a_scanned_stream_continues_on_the_host(name, tmp_path):
    x, design = noise((900, 2), "i2"), Design(100, **FADING[name])
    bank = Bank(design, hop=1000, backend="cuda", offset=5, precision="double", start=199)
    bank.process(x[:777])  # with no frame
    bank.save(tmp_path / "state")
    frames = Bank.load(tmp_path / "state", "numpy").process(x[777:])
    assert_close(frames, convolved(x - 5.0, design, 801), 1e-12)


@pytest.mark.parametrize("method", ["sdft", "msdft", "msdft-recursive", "iir-sdft", "iir-msdft"])
def test_the_combs_keep_their_serial_rounding(launches, method):
    x, design = noise((1500, 1), "f4"), Design(20, method=method)
    whole = on_device(x, design, hop=64)
    assert names(launches) == ["recur"]
    assert np.array_equal(whole, on_device(x, design, range(100, 1500, 100), hop=64))


@pytest.mark.parametrize(
    ("method", "algorithm", "hop"),
    [("msdft", "recursion", 7), ("bandpass", "recursion", 64), ("refresh", "recursion", 7), ("refresh", "sums", 10),
     ("dft", "recursion", 7)],
)  # fmt: skip
def test_a_launchs_length_is_bounded(launches, monkeypatch, method, algorithm, hop):
    x, design = noise((3000, 3)), Design(40, method=method, bins=range(10))
    on_device(x, design, hop=hop, algorithm=algorithm)
    unbounded = len(launches)
    monkeypatch.setattr(device, "LAUNCH_OPERATIONS", 200_000 if algorithm == "recursion" else 50_000)
    assert_convolves(on_device(x, design, hop=hop, algorithm=algorithm), x, design, hop)
    assert len(launches) - unbounded > unbounded
