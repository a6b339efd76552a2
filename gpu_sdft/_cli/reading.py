"""The options that say how files are read, which every command that reads one takes."""

import csv
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

from ..io import Recording, open_recording
from . import options

Files = Annotated[
    list[str],
    Argument(
        metavar="FILE",
        help="A table, audio, video or array file; consecutive ones, or a folder of them or of pictures; or - for "
        "standard input.",
    ),
]


def _text(help: str, metavar: str = "TEXT") -> Any:
    return Option(help=help, metavar=metavar)


def open_files(
    files: list[str],
    *,
    fs: options.Rate = None,
    scale: Annotated[str | None, _text("Multiply the samples, and name their unit: 12.5:Pa.", "FACTOR:UNIT")] = None,
    channels: Annotated[str | None, _text("Only these, by name or number from 0.", "A,B")] = None,
    resample: Annotated[bool, Option("--resample", help="Interpolate uneven timestamps onto even steps.")] = False,
    time_column: Annotated[str | None, _text("The column that gives the rate, or none.")] = None,
    time_unit: Annotated[str | None, _text("One of s, ms, us, ns, min, h or d.")] = None,
    date_order: Annotated[str | None, _text("Either dmy or mdy.")] = None,
    delimiter: Annotated[str | None, _text("A character, tab or space.")] = None,
    decimal: Annotated[str | None, _text("The decimal mark, . or ,")] = None,
    encoding: Annotated[str | None, _text("Such as cp1251.")] = None,
    missing: Annotated[str | None, _text("Empty cells hold (default), are zero, or are an error.")] = None,
    skip_rows: Annotated[int | None, Option(help="Pass over this many lines first.")] = None,
    colour: Annotated[str | None, Option("--colour", "--color", help="One of luma, red, green or blue.")] = None,
    crop: Annotated[str | None, _text("A rectangle in pixels.", "X:Y:W:H")] = None,
    downscale: Annotated[int, Option(help="Average squares of this many pixels a side.")] = 1,
    axis: Annotated[int | None, Option(help="The time axis.")] = None,
    axes: Annotated[str | None, _text("What each axis is, such as trial,channel,time.", "A,B,C")] = None,
    dataset: Annotated[
        str | None, _text("The array, group or sheet to read; or arrays to join as channels.", "NAME")
    ] = None,
    raw: Annotated[str | None, _text("Raw samples: u8, s16, f32 and so on, or cu8, cs8, cs16, cf32 for IQ.")] = None,
    raw_channels: Annotated[int | None, Option(help="Raw samples: how many channels are interleaved.")] = None,
    raw_shape: Annotated[str | None, _text("Raw video: a picture's height and width.", "HxW")] = None,
) -> Recording:
    as_given = {name: value for name, value in locals().items() if name not in ("files", "scale", "channels", "crop")}
    factor, _, unit = (scale or "1").partition(":")
    return open_recording(
        files,
        scale=options.numbers("--scale", factor, "a factor and any unit, such as 12.5:Pa", count=1)[0],
        unit=unit.strip() or None,
        channels=None if channels is None else next(csv.reader([channels], skipinitialspace=True), []),
        crop=None if crop is None else tuple(options.numbers("--crop", crop, "X:Y:W:H in pixels", int, 4)),
        **as_given,
    )


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Typer needs every option in the signature, so put those of `open_files` in place of the command's `**reading`."""
    *own, _ = inspect.signature(command).parameters.values()
    _, *shared = inspect.signature(open_files).parameters.values()
    vars(command)["__signature__"] = inspect.Signature([*own, *shared])
    command.__annotations__ = {each.name: each.annotation for each in (*own, *shared)}
    return command
