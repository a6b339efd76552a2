"""`gpu-sdft filter`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..filtering import Filtering, filter_recording
from ..io import printable
from . import job, options
from .outputs import guarding
from .progress import progress_bar
from .reading import Files, open_files, reads_files
from .signals import interruptible
from .streams import print_notes

_BANDS = "LO:HI in Hz, such as 8:12, or several with commas"


def _bands(option: str, texts: list[str] | None) -> list[list[float]]:
    return [options.numbers(option, part, _BANDS, count=2) for text in texts or () for part in text.split(",")]


def _described(done: Filtering) -> str:
    parts = [
        f"{verb} {', '.join(f'{low:g} to {high:g}' for low, high in bands)} Hz"
        for verb, bands in (("kept", done.keep), ("removed", done.remove))
        if bands
    ]
    if parts:
        parts[-1] += f", with edges of {done.edge_hz:.3g} Hz outside"
    if done.hum_hz:
        more = len(done.harmonics) - 1
        parts.append(f"removed hum at {done.hum_hz:.2f} Hz" + f" and {more} harmonic{'s' * (more > 1)}" * bool(more))
    return "; ".join(parts)


def _state_the_stream(done: Filtering) -> None:
    wait = f"{done.latency} samples ({done.latency / done.design.fs:.3g} s)"
    print_notes([f"the output is raw {done.raw_type.name}, in step with the input; it comes with a delay of {wait}"])


@reads_files
def filter(
    files: Files,
    out: Annotated[str, Argument(metavar="OUT", help=".wav, .flac, .csv, .npy or .zarr; or - for raw samples.")],
    keep: Annotated[list[str] | None, Option(metavar="LO:HI", help="Keep only these bands, in Hz.")] = None,
    remove: Annotated[list[str] | None, Option(metavar="LO:HI", help="Take out these bands, in Hz.")] = None,
    hum: Annotated[bool, Option("--hum", help="Find 50 or 60 Hz, and take it out with its harmonics.")] = False,
    mains: Annotated[float | None, Option(metavar="HZ", help="Take out this hum, whether or not it is found.")] = None,
    size: options.Size = None,
    backend: options.Backend = "auto",
    precision: options.Precision = None,
    as_json: options.Json = False,
    overwrite: options.Overwrite = False,
    **reading: Any,
) -> None:
    """Keep or remove bands of a recording, or take out its hum."""
    bands, is_piped = {"keep": _bands("--keep", keep), "remove": _bands("--remove", remove)}, out == "-"
    if is_piped and as_json:
        raise ValueError("--json and - both write to standard output; drop one")
    job.import_zarr_quickly(Path(out))
    with progress_bar(hidden=is_piped) as progress:
        recording = open_files(files, **reading)
        print_notes(earlier_notes := list(recording.notes))
        progress(description="Filtering", total=recording.samples)
        guard = guarding({"OUT": None if is_piped else Path(out)}, files, recording, overwrite)
        with interruptible(recording.stop if recording.samples is None else None), guard:
            done = filter_recording(
                recording,
                out,
                **bands,  # type: ignore[arg-type]
                hum=hum,
                mains=mains,
                size=size,
                backend=backend,
                precision=precision,
                on_start=_state_the_stream if is_piped else None,
                on_note=lambda note: print_notes([note]),
                on_progress=lambda samples: progress(completed=samples),
            )
    print_notes(recording.notes[len(earlier_notes) :])
    if as_json:
        facts = {"fs": done.design.fs, "size": done.design.size, "keep": done.keep, "remove": done.remove}
        print(json.dumps(facts | {"edge_hz": done.edge_hz, "hum_hz": done.hum_hz, "harmonics": done.harmonics}))
    else:
        where = "Streamed" if is_piped else f"Wrote {printable(out)}"
        print(f"{where}: {_described(done)}", file=sys.stderr if is_piped else sys.stdout)
