"""Containers that are cut off, or whose library is not installed."""

import sys

import numpy as np
import pytest

from gpu_sdft.io import open_recording

from ..support import assert_close
from .support import (
    NAMES,
    X,
    readings_when_cut_off,
    write_edf,
    write_hdf5,
    write_mat,
    write_npz,
    write_parquet,
    write_tdms,
)

pytestmark = pytest.mark.usefixtures("short_reads")


WRITERS = {
    "h5py": lambda path: write_hdf5(path, {"x": X}),
    "numpy": lambda path: write_npz(path, {"x": X}),
    "scipy": lambda path: write_mat(path, {"x": X}),
    "edfio": lambda path: write_edf(path, list(X.T), [200] * 3),
    "nptdms": lambda path: write_tdms(path, {"Run": {name: (X[:, i], {}) for i, name in enumerate(NAMES)}}),
    "pyarrow": lambda path: write_parquet(path, dict(zip(NAMES, X.T.copy(), strict=True))),
}


@pytest.mark.parametrize("module", WRITERS)
def test_cut_off_files_are_refused_or_reported(tmp_path, module):
    data = (path := WRITERS[module](tmp_path / "a")).read_bytes()
    for recording, part in readings_when_cut_off(path, data, np.linspace(300, len(data) * 0.97, 15)):
        assert recording.notes
        assert_close(part, X[: len(part), [NAMES.index(name) for name in recording.names]], 1e-3)


@pytest.mark.parametrize(
    ("module", "kind"), [("h5py", "HDF5"), ("edfio", "EDF"), ("nptdms", "TDMS"), ("pyarrow", "Parquet")]
)
def test_without_the_extra_the_format_and_the_install_line_are_named(tmp_path, monkeypatch, module, kind):
    path = WRITERS[module](tmp_path / "a")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'{kind}.*pip install "\.\[formats\]"'):
        open_recording(path)
