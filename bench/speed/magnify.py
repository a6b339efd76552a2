"""`gpu-sdft magnify` at 720p against only decoding and encoding the clip with the same codec, as whole processes."""

import sys
import tempfile

import numpy as np

from gpu_sdft.io._writers.video import KINDS

from .whole_jobs import run, write_video

TARGETS = {"colour": 2, "motion": 5}
ROUNDS = 2
_TRANSCODE = """
import sys, av
with av.open(sys.argv[1]) as source, av.open(sys.argv[2], "w") as copy:
    pictures = source.streams.video[0]
    stream = copy.add_stream({codec!r}, 30, {options!r}, width=1280, height=720, pix_fmt="yuv420p")
    pictures.codec_context.thread_type = stream.codec_context.thread_type = "AUTO"
    for frame in source.decode(pictures):
        frame.pict_type = 0
        copy.mux(stream.encode(frame))
    copy.mux(stream.encode())
"""


def main() -> None:
    print(f"\n{'Magnifying 20 s of 720p':<26}{'Ours, s':>9}{'MB':>6}{'Copying, s':>12}{'Times as long':>15}")
    with tempfile.TemporaryDirectory() as folder:
        write_video(source := f"{folder}/clip.mp4")
        for suffix in sys.argv[1:] or (".mp4", ".mkv"):
            copy = f"{folder}/copy{suffix}"
            jobs = [("-c", _TRANSCODE.format(**KINDS[suffix]._asdict()), source, copy)]
            jobs += [
                ("-m", "gpu_sdft", "magnify", source, copy, "--band", "0.8:1.4", "--mode", mode) for mode in TARGETS
            ]
            (copying, _), *ours = np.min([[run(*job)[:2] for job in jobs] for _ in range(ROUNDS)], axis=0).tolist()
            for (mode, target), (seconds, peak) in zip(TARGETS.items(), ours, strict=True):
                verdict = f"  target {target}{', MISSED' * (seconds > target * copying)}"
                figures = f"{seconds:>9.1f}{peak:>6.0f}{copying:>12.1f}{seconds / copying:>15.2f}"
                print(f"{f'{mode} to {suffix}':<26}{figures}{verdict}", flush=True)


if __name__ == "__main__":
    main()
