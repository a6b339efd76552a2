"""`gpu-sdft design`."""

import json
from typing import Annotated

import numpy as np
from typer import Option

from .. import Design
from ..plot import check_path, plot_design, save
from . import options
from .signals import interruptible


def design(
    size: Annotated[int, Option(help="Samples in the window.")] = 256,
    band: options.Band = None,
    freqs: options.Freqs = None,
    fs: Annotated[float, Option(help="Sample rate in Hz.")] = 1.0,
    method: options.Method = "refresh",
    window: options.Window = "hann",
    sigma: options.Sigma = None,
    horizon: options.Horizon = None,
    order: options.Order = None,
    zero: options.Zero = None,
    two_sided: Annotated[bool, Option("--two-sided", help="Signed bins, for complex input.")] = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Print and plot a design's response."""
    arguments = options.design_arguments(
        band, freqs, method=method, sigma=sigma, horizon=horizon, order=order, zero=zero
    )
    if plot:
        check_path(plot)
    made = Design(size, fs=fs, window=options.parse_window(window, size), onesided=not two_sided, **arguments)
    middle = np.argsort(made.freqs)[len(made.freqs) // 2]
    centre = made.freqs[middle]
    gains = np.abs(made.frequency_response([centre, centre + fs / size / 2])[:, middle])
    lobes = made.lobes(int(middle))
    facts = {
        "bins": ("Bins", len(made.freqs), ""),
        "bin_width_hz": ("Bin width", fs / size, "Hz"),
        "warmup": ("Warm-up", made.warmup, "samples"),
        "pole_radius": ("Largest pole radius", float(np.abs(made.poles).max(initial=0)), ""),
        "middle_hz": ("Middle bin", float(centre), "Hz"),
        "group_delay": ("  group delay", float(made.group_delay[middle]), "samples"),
        "noise_bandwidth_hz": ("  noise bandwidth", float(made.noise_bandwidth[middle]), "Hz"),
        "half_bin_gain_db": ("  gain half a bin off", float(20 * np.log10(gains[1] / gains[0])), "dB"),
        "main_lobe_hz": ("  main lobe at -3 dB", lobes.main_width, "Hz"),
        "side_lobe_db": ("  highest side lobe", lobes.highest_side_db, "dB"),
    }
    if plot:
        figure = plot_design(made)
        with interruptible():
            save(figure, plot)
    if as_json:
        print(json.dumps({"design": made.to_dict()} | {key: value for key, (_, value, _) in facts.items()}))
        return
    print(made)
    for label, value, unit in facts.values():
        print(f"{label:<22}" + ("none" if value is None else f"{value:.6g} {unit}".rstrip()))
    if plot:
        print(f"Wrote {plot}")
