"""`--help`: the options in groups, and examples."""

import re
from typing import Any

from typer.core import TyperCommand

_GROUPS = {
    "What to do": "every keep remove hum mains gain mode bands reference percentiles detrend",
    "Frequencies": "size hop band bins freqs two_sided window scaling",
    "Results": "plot save spectra out quantity as_json live db log overwrite",
    "Reading any file": "fs scale channels resample",
    "Reading tables": "time_column time_unit date_order delimiter decimal encoding missing skip_rows",
    "Reading video": "colour crop downscale",
    "Reading arrays and raw samples": "dataset axis axes raw raw_channels raw_shape",
    "Other methods": "method sigma horizon order zero",
    "Running": "backend precision",
}
_FEW_OPTIONS = 16
"""So many fit on a screen, and need no groups."""

_PLACEHOLDERS = {"int": "N", "int range": "N", "float": "X", "str": "NAME", "path": "FILE"}
"""For the names of Python types that Typer would show."""
_TYPE_NAME = re.compile(r" <(.+)>$")

EXAMPLES = {
    "analyze": (
        "recording.csv --plot spectrum.png",
        "accelerometer.npy --fs 1000 --band 5:200 --json",
        "cilia.mp4 --fs 500 --plot maps.png",
        "hammer.wav --reference 0 --save response.csv",
    ),
    "track": ("mains.wav --every 1 --band 49:51", "folder --every 1 --bands 5:20,20:80 --plot waterfall.png"),
    "filter": ("eeg.csv clean.csv --hum", "eeg.edf alpha.csv --keep 8:12", "voice.wav quiet.wav --remove 0:80"),
    "magnify": ("face.mp4 pulse.mp4 --band 0.8:1.4", "crane.mp4 sway.mp4 --mode motion"),
    "info": ("run.h5", "trials.npy --axes trial,channel,time --json"),
    "design": ("--size 1024 --fs 48000 --window kaiser:8 --plot response.png", "--method bandpass --freqs 0.1"),
    "bench": ("", "--channels 2000 --size 1024 --bins 16 --hop 1 --block 64 --fs 10000", "filter --bins 8 --json"),
    "check": ("", "--backend cuda --thorough"),
}


def _with_placeholder(usage: str) -> str:
    return _TYPE_NAME.sub(lambda found: f" {_PLACEHOLDERS.get(found[1], 'VALUE')}", usage)


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        shown = [(each, record) for each in self.get_params(ctx) if (record := each.get_help_record(ctx))]
        arguments = [
            (_TYPE_NAME.sub("", usage), text) for each, (usage, text) in shown if each.param_type_name == "argument"
        ]
        left = {each.name: record for each, record in shown if each.param_type_name == "option"}
        sections = {"Arguments": arguments}
        for heading, names in _GROUPS.items() if len(left) > _FEW_OPTIONS else ():
            sections[heading] = [left.pop(name) for name in names.split() if name in left]
        sections["Options" if len(sections) == 1 else "Help"] = list(left.values())

        with formatter.section("Examples"):
            for example in EXAMPLES[str(self.name)]:
                formatter.write(f"  gpu-sdft {self.name} {example}".rstrip() + "\n")
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl([(_with_placeholder(usage), text) for usage, text in records])
