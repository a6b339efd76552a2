"""The options that describe a design, shared by the commands."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .. import METHODS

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
Plot = Annotated[Path | None, Option(metavar="PNG", help="Save a picture (.png, .svg, .pdf or .jpg).")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def numbers(option: str, text: str, form: str, kind: type = float, count: int | None = None) -> list[Any]:
    try:
        values = [kind(part) for part in re.split("[:,]", text)]
    except ValueError:
        values = []
    if not values or len(values) != (count or len(values)):
        raise ValueError(f"{option} takes {form}, got {text!r}")
    return values


def design_arguments(band: str | None, freqs: str | None, **plain: Any) -> dict[str, Any]:
    """`Design`'s keywords, less the window."""
    if band is not None:
        plain["band"] = tuple(numbers("--band", band, "LO:HI in Hz, such as 15:70", count=2))
    if freqs is not None:
        plain["freqs"] = numbers("--freqs", freqs, "frequencies in Hz, such as 50,150")
    return plain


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
