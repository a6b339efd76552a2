"""What kind of file this is, by what it holds."""

import glob
import os
import re
from pathlib import Path
from typing import NamedTuple

from ._errors import reporting_damage
from ._recording import ReadError

OPENING_BYTES = 4096


class Format(NamedTuple):
    name: str
    reader: str
    """A module of `_readers` and its function, such as "audio.read_audio"; or a module that unpacks."""


TABLE, RAW = Format("a table", "table.reader.read_table"), Format("raw samples", "raw.read_raw")
WORKBOOK, SIGMF = Format("an Excel workbook", "excel.sheet_as_text"), Format("SigMF", "sigmf.read_sigmf")
TIFF, MAT = Format("TIFF", "tiff.read_tiff"), Format("a MAT file", "containers.mat.contents_of")
MSEED, FIBRE = Format("miniSEED", "mseed.read_mseed"), Format("a fibre's recording", "containers.das.contents_of")
FOLDER = Format("a folder", "images.read_images")
PICTURE = rb"\x89PNG\r\n|\xff\xd8\xff|BM.{4}\x00{4}|P[56]\s+(#|\d+\s+\d+\s)|RIFF.{4}WEBP"
UNPACKERS = ("gzip", "bz2", "lzma")

_READ = {
    rb"\x93NUMPY": Format("a NumPy array", "npy.read_npy"),
    rb"(RIF[FX]|RF64|BW64|FORM).{4}(WAVE|AIF[FC])|fLaC|riff\x2e\x91|OggS": Format("audio", "audio.read_audio"),
    rb"ID3[\x02-\x04]\x00|\xff[\xe2\xe3\xf0-\xf3\xf8-\xfb]": Format("compressed audio", "sound_track.read_sound"),
    rb"II[*+]\x00|MM\x00[*+]": TIFF,
    rb"GIF8[79]a|\x1aE\xdf\xa3|YUV4MPEG2|.{4}(ftyp|(moov|mdat|wide)\x00)|.{8}AVI ": Format("video", "video.read_video"),
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n": Format("HDF5", "containers.hdf5.contents_of"),
    rb"MATLAB 5.0 MAT|.{124}(\x00\x01IM|\x01\x00MI)": MAT,
    rb"(0 {7}|\xffBIOSEMI)[^\n]{176}[\d ]{8}[^\n]{60}[\d ]{4}": Format("EDF or BDF", "containers.edf.contents_of"),
    rb"TDSm.{4}[\x68\x69]\x12|TDSm.{6}\x12[\x68\x69]": Format("TDMS", "containers.tdms.contents_of"),
    rb"PAR1\x15": Format("Parquet", "containers.parquet.contents_of"),
    rb"\xd0\xcf\x11\xe0": WORKBOOK,
    rb"\s*\{.*\"core:(datatype|sample_start)\"": SIGMF,
    rb"[\d \x00]{6}[DRQM][ \x00][\w ]{12}(\x07[\x6c-\xff]|\x08.|[\x6c-\xff]\x07|.\x08)[\x00\x01]?.|MS\x03": MSEED,
    rb"\xc3[\x40\xf0\xf1].{78}\xc3[\x40\xf0\xf2]|C[ 0]1 [^\r\n]{76}C[ 0]2 ": FIBRE._replace(name="SEG-Y"),
    rb"\x1f\x8b\x08": Format("a gzip file", "gzip"),
    rb"BZh\d1AY&SY": Format("a bzip2 file", "bz2"),
    rb"\xfd7zXZ\x00": Format("an xz file", "lzma"),
}
RAW_REMEDY = "give that file with --raw, --raw-channels and --fs, or export it as EDF or CSV"
_EXPORT, _UNPACK = "export it as CSV, .npy, HDF5 or WAV", "unpack it"
_NOT_READ = {
    PICTURE: ("one picture", "give the folder of numbered pictures"),
    rb"CDF[\x01\x02\x05]": ("classic NetCDF", "convert it to NetCDF-4, as nccopy -k nc4 does"),
    rb"\x0e\x03\x13\x01": ("HDF4", "convert it to HDF5"),
    rb"\x80[\x02-\x05][\x95c}\](]": ("a Python pickle", "it could run code, so save the array as .npy"),
    rb"ARROW1\x00|FEA1": ("Arrow or Feather", "save it as Parquet"),
    rb"SQLite format 3\x00": ("an SQLite database", _EXPORT),
    rb"SIMPLE  = ": ("FITS", _EXPORT),
    rb".{128}DICM": ("DICOM", "export a TIFF stack"),
    rb"ZISRAWFILE|\xda\xce\xbe\x0a|\x70\x00\x00\x00.{4}\x2a": ("a microscope's own format", "export an OME-TIFF stack"),
    rb"CI\x2c\x00|LUCAM-RECORDER|\xed\xfe\x00\x00": ("a camera's own format (Cine, SER or SEQ)", "export a TIFF stack"),
    rb"ABF[ 2].{0,4}\x00": ("Axon ABF", _EXPORT),
    rb"GDF [12]\.": ("GDF", "export it as EDF"),
    rb"XDF:[\x01\x04\x08]": ("XDF", "export it as EDF"),
    rb"\x00\x00\x00\x64\x00\x00\x00\x1f": ("FIF", "export it as EDF"),
    rb"(MDF {5}|UnFinMF )\d\.": ("ASAM MDF", _EXPORT),
    rb"TDSh": ("a TDMS index", "give the .tdms file beside it"),
    rb"#ROSBAG|\x89MCAP": ("a ROS bag", _EXPORT),
    rb".{0,16}WAVEDESC\x00|..:WFM#": ("an oscilloscope's own waveform", "export it as CSV"),
    rb"RD[AX][23]\n|X\n\x00\x00\x00[\x02\x03]": ("R data", _EXPORT),
    rb"%PDF-\d": ("a PDF", _EXPORT),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": ("an archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18": ("compressed with zstd or LZ4", _UNPACK),
}
_HEADERS = {
    rb"(\xef\xbb\xbf)?Brain ?Vision[^\n]*Header": "BrainVision",
    rb"[^\n]*\n\s*\d+, *\d+A, *\d+D": "COMTRADE",
    rb"(#[^\n]*\n)*[\w/-]+ \d+ [\d.]+[^\n]*\n(#[^\n]*\n)*[\w-]+\.(dat|mat) \d": "WFDB",
}
"""Text that describes the samples of another file."""


def opening(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        return file.read(OPENING_BYTES)


def matches(signature: bytes, start: bytes) -> bool:
    return bool(re.match(signature, start, re.DOTALL))


def marked_format(start: bytes) -> Format | None:
    return next((kind for signature, kind in _READ.items() if matches(signature, start)), None)


def _zipped(path: str) -> Format:
    import zipfile

    with reporting_damage(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.endswith(".npy") for name in names):
        return Format("a NumPy archive", "containers.npz.contents_of")
    if "xl/workbook.xml" in names:
        return WORKBOOK
    if "xl/workbook.bin" in names or "content.xml" in names:
        raise ReadError(f"{path} is a binary or an OpenDocument workbook, which is not read; save it as .xlsx or CSV")
    raise ReadError(f"{path} is a zip archive, which is not read; {_UNPACK}")


def samples_beside(path: str) -> str | None:
    """Words that name a file beside it which it mentions or shares its stem with, and which is larger and binary."""
    own, text = Path(path), opening(path).decode(errors="replace")
    mentioned = {own.with_name(name) for name in re.findall(r"[\w-][\w.-]*\.[A-Za-z]\w{1,4}\b", text)[:64]}
    for other in sorted(mentioned | set(own.parent.glob(f"{glob.escape(own.stem)}.*"))):
        if (
            other.is_file()
            and other.stat().st_size > own.stat().st_size
            and b"\0" in (start := opening(other))
            and not marked_format(start)
        ):
            return f"its samples are in {other}"
    return None


def identify(path: str) -> Format:
    if os.path.isdir(path):
        zarr = any(Path(path, name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))
        return Format("Zarr", "containers.zarr.contents_of") if zarr else FOLDER
    if not os.path.isfile(path):
        problem = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise ReadError(f"{path} {problem}; give a file, or raw samples with --raw")
    if not (start := opening(path)):
        raise ReadError(f"{path} is empty")
    # SigMF's samples and the oldest MAT files have no mark of their own.
    if (suffix := Path(path).suffix.lower()) in (".sigmf", ".sigmf-data", ".sigmf-meta"):
        return SIGMF
    if start.startswith(b"PK\x03\x04"):
        return _zipped(path)
    if kind := marked_format(start):
        return kind
    for signature, name in _HEADERS.items():
        if matches(signature, start):
            where = samples_beside(path) or "its samples are in another file"
            raise ReadError(f"{path} is only a {name} header, and {where}; {RAW_REMEDY}")
    if suffix == ".mat" and 0 in start[:4]:
        return MAT
    for signature, (name, remedy) in _NOT_READ.items():
        if matches(signature, start):
            raise ReadError(f"{path} is {name}, which is not read; {remedy}")
    return TABLE
