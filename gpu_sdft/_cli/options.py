"""The options that describe a design, shared by the commands."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from .. import METHODS


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise BadParameter(f"give a positive value, such as 2e-5, not {value:g}")
    return value


Size = Annotated[int | None, Option(help="Samples in the window.")]
Rate = Annotated[float | None, Option(help="Sample rate in Hz.")]
Band = Annotated[str | None, Option(metavar="LO:HI", help="Every bin in this range of Hz.")]
Freqs = Annotated[str | None, Option(metavar="A,B", help="These frequencies in Hz.")]
Method = Annotated[str, Option(help=f"One of {', '.join(METHODS)}.")]
Window = Annotated[str, Option(help="A name, with any parameters: rect, hann, kaiser:8, slepian:2:2.")]
Sigma = Annotated[float | None, Option(help="Fading methods: forgetting factor per sample, negative.")]
Horizon = Annotated[int | None, Option(help="observer: prediction horizon.")]
Order = Annotated[int | None, Option(help="bandpass: order of the window.")]
Zero = Annotated[float | None, Option(help="bandpass: radius of the zero opposite the pole.")]
Hop = Annotated[int | None, Option(help="Samples between frames.")]
Bands = Annotated[
    str | None, Option(metavar="LO:HI,LO:HI", help="The power in these bands of Hz; or octave, or third.")
]
Reference = Annotated[
    str | None, Option(metavar="CHANNEL", help="Gain, phase and coherence against a channel, a pixel's X:Y, or mean.")
]
Scaling = Annotated[str | None, Option(help="What a bin reads: amplitude (default), density, spectrum or none.")]
Percentiles = Annotated[str | None, Option(metavar="A,B", help="Also these of each bin's power; 100 is max-hold.")]
Backend = Annotated[str, Option(help="auto (the quickest for the job), cuda, cpu or numpy.")]
Precision = Annotated[str | None, Option(help="single or double.")]
Decibels = Annotated[
    float | None, Option(metavar="RMS", callback=_positive, help="Give levels in dB against this value, such as 2e-5.")
]
Logarithmic = Annotated[
    bool | None, Option("--log/--linear", help="The plot's frequency axis; by default, as the peaks need.")
]
Plot = Annotated[Path | None, Option(metavar="PNG", help="Save a picture (.png, .svg, .pdf or .jpg).")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an output even if it looks like one more input.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def numbers(option: str, text: str, form: str, kind: type = float, count: int | None = None) -> list[Any]:
    try:
        values = [kind(part) for part in re.split("[:,]", text)]
    except ValueError:
        values = []
    if not values or len(values) != (count or len(values)):
        raise ValueError(f"{option} takes {form}, got {text!r}")
    return values


def design_arguments(band: str | None, freqs: str | None, scaling: str | None = None, **plain: Any) -> dict[str, Any]:
    """`Design`'s keywords, less the window."""
    if scaling is not None:
        plain["scaling"] = scaling
    if band is not None:
        plain["band"] = tuple(numbers("--band", band, "LO:HI in Hz, such as 15:70", count=2))
    if freqs is not None:
        plain["freqs"] = numbers("--freqs", freqs, "frequencies in Hz, such as 50,150")
    return plain


def percentiles(text: str | None) -> list[float] | None:
    return None if text is None else numbers("--percentiles", text, "numbers from 0 to 100, such as 50,100")


def parse_window(text: str, size: int) -> Any:
    name, _, rest = text.partition(":")
    values = numbers("--window", rest, "a name and numbers, such as kaiser:8") if rest else []
    parameters = [int(value) if value.is_integer() else value for value in values]
    if name == "slepian":
        from ..windows import slepian

        if len(parameters) > 2:
            raise ValueError(f"--window takes slepian:NW:HALF_WIDTH, got {text!r}")
        return slepian(size, *parameters)
    return (name, *parameters) if parameters else name
