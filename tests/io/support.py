"""One small recording, the writers that store it, and checks of what comes back."""

import nptdms
import numpy as np
import pyarrow
import pyarrow.parquet
import pyedflib
import pytest
import scipy.io
import zarr

from gpu_sdft.io import ReadError, open_recording

from ..support import h5py, noise

X, TIMES, NAMES = noise((600, 3), "f4"), np.arange(600) / 200, ("north", "east", "up")


def assert_reads(recording, fs, values=X, names=None):
    assert (recording.fs, recording.samples, recording.names) == (
        fs and pytest.approx(fs, rel=1e-9),
        len(values),
        names,
    )
    assert np.array_equal(recording.read(), values)
    blocks = list(recording.blocks(37))
    assert max(map(len, blocks)) <= 37
    assert np.array_equal(np.concatenate(blocks), values)


def write_hdf5(path, arrays, attributes=None):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            values = np.asarray(values)
            chunks = (
                {"chunks": tuple(-(-n // 5) for n in values.shape), "compression": "gzip"} if values.ndim > 1 else {}
            )
            file.create_dataset(name, data=values.astype("S") if values.dtype.kind == "U" else values, **chunks)
        for name, each in (attributes or {}).items():
            file.require_group(name).attrs.update(each) if name not in file else file[name].attrs.update(each)
    return path


def write_npz(path, arrays):
    with open(path, "wb") as file:
        np.savez_compressed(file, **arrays)
    return path


def write_mat(path, arrays):
    nested = {}
    for name, values in arrays.items():
        group, _, label = name.rpartition("/")
        values = np.array(values, object) if isinstance(values, tuple) else values
        (nested.setdefault(group, {}) if group else nested)[label] = values
    scipy.io.savemat(path, nested, appendmat=False, do_compression=True)
    return path


def write_zarr(path, arrays):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    for name, values in arrays.items():
        group.create_array(name, data=np.asarray(values))
    return path


def write_edf(path, signals, rates, kind=pyedflib.FILETYPE_EDFPLUS):
    digital = 2**23 if kind == pyedflib.FILETYPE_BDFPLUS else 2**15
    limits = {"physical_min": -8, "physical_max": 8, "digital_min": -digital, "digital_max": digital - 1}
    with pyedflib.EdfWriter(str(path), len(signals), kind) as writer:
        writer.setSignalHeaders(
            [
                {"label": name, "sample_frequency": fs, "dimension": "uV", "transducer": "", "prefilter": ""} | limits
                for name, fs in zip(NAMES, rates, strict=False)
            ]
        )
        writer.writeSamples([np.ascontiguousarray(signal, float) for signal in signals])
    return path


def write_tdms(path, groups):
    with nptdms.TdmsWriter(path) as writer:
        for part in np.split(np.arange(600), [100, 200, 300, 450]):
            writer.write_segment(
                [
                    nptdms.ChannelObject(group, name, values[part], properties)
                    for group, channels in groups.items()
                    for name, (values, properties) in channels.items()
                ]
            )
    return path


def write_parquet(path, columns, **options):
    pyarrow.parquet.write_table(pyarrow.table(columns, **options), path, row_group_size=250)
    return path


def readings_when_cut_off(path, data, lengths):
    """The recording and its samples, for each length at which the file is not refused."""
    for length in lengths.astype(int):
        path.write_bytes(data[:length])
        try:
            recording = open_recording(path)
            part = recording.read()
        except ReadError:
            continue
        yield recording, part
