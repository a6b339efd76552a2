"""`gpu-sdft magnify`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .._support.wording import Note
from ..filtering import Magnification, magnify_video
from ..io import open_recording, printable
from . import options
from .outputs import guarding
from .progress import progress_bar
from .signals import interruptible
from .streams import print_notes


def magnify(
    file: Annotated[str, Argument(metavar="FILE", help="A video, or a stack or folder of pictures.")],
    out: Annotated[str, Argument(metavar="OUT", help=".mp4 or .mov; or .mkv or .avi, which are lossless.")],
    band: Annotated[str | None, Option(metavar="LO:HI", help="In Hz; by default, about the strongest peak.")] = None,
    gain: Annotated[float | None, Option(help="How many times as large: 50 for colour and 10 for motion.")] = None,
    mode: Annotated[str, Option(help="colour, for changes of colour and brightness; motion; or auto.")] = "auto",
    fs: Annotated[float | None, Option(help="Pictures a second as they were taken, for slow motion.")] = None,
    size: Annotated[int | None, Option(help="Pictures in the window.")] = None,
    backend: options.Backend = "auto",
    as_json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Make a video's small changes of colour or position visible."""
    edges = None if band is None else options.numbers("--band", band, "LO:HI in Hz, such as 0.8:1.2", count=2)
    with progress_bar(hidden=False) as progress:
        recording = open_recording(file, fs=fs)
        # The pictures are copied as they are stored, so their range is not scaled, and they cannot be resampled.
        notes = [note for note in map(Note, recording.notes) if note.code != "luma range"]
        uneven = "; the times are uneven, and the band is right only where the pictures come at the usual rate"
        print_notes([note.partition(";")[0] + uneven if note.code == "uneven" else note for note in notes])

        def start(done: Magnification) -> None:
            if done.peak_hz is not None:
                (low, high), kind = done.band, f" for {done.mode}" * (mode != "auto")
                print_notes([f"the strongest peak is at {done.peak_hz:.3g} Hz{kind}, so the band is {low:g}:{high:g}"])
            if mode == "auto":
                other = "colour" if done.mode == "motion" else "motion"
                print_notes([f"what changes in that band looks like {done.mode}; if it is not, give --mode {other}"])
            progress(description="Magnifying", completed=0)

        progress(description="Finding the peak", total=recording.samples)
        with interruptible(), guarding({"OUT": Path(out)}, [file], recording, overwrite):
            done = magnify_video(
                recording,
                out,
                band=edges,
                gain=gain,
                mode=mode,
                size=size,
                backend=backend,
                on_start=start,
                on_note=lambda note: print_notes([note]),
                on_progress=lambda pictures: progress(completed=pictures),
            )
    if as_json:
        facts = {"band": done.band, "gain": done.gain, "mode": done.mode, "peak_hz": done.peak_hz}
        print(json.dumps(facts | {"fs": done.design.fs, "size": done.design.size}))
    else:
        print(f"Wrote {printable(out)}: {done.mode} from {done.band[0]:g} to {done.band[1]:g} Hz, {done.gain:g} times")
