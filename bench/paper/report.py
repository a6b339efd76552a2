"""`make paper`: Table 1 at full length, Figs. 2 to 4, and single precision as size and memory grow."""

import sys
import timeit
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gpu_sdft import Bank, Design, analyze

from . import experiments
from .experiments import SIZE, B, design_of

# Table 1 as printed: RMSE, error after spikes, error at 1e6 samples, error at 1e8.
PRINTED = {
    1: (0.18, -3.6e-7, -3.6e-7, -1.2e-7),
    3: (0.18, -3.8e-2, -1.5e-2, -3.2),
    4: (0.78, -7.8e-3, 3.6e-7, 6.0e-7),
    5: (0.18, -7.8e-3, 7.2e-7, 7.2e-7),
    8: (0.14, -1.9e-6, -1.9e-6, -9.5e-7),
    9: (0.092, -3.6e-2, -1.5e-2, -3.2),
    10: (0.088, -1.2e-3, 7.2e-7, 7.7e-7),
    12: (0.088, -1.7e-6, -9.5e-7, -1.3e-6),
}
PRINTED_SECONDS = {1: 36, 3: 5, 4: 8, 5: 5, 8: 5, 9: 9, 10: 5, 12: 28}


def _name(method: int | str) -> str:
    return f"Method {method}" if isinstance(method, int) else method


def seconds_for(method: int | str) -> float:
    """Every frame of one channel on one thread, by the method's own recurrence, as the paper times them."""
    bank = Bank(design_of(method), backend="cpu", threads=1, algorithm="recursion")
    x = next(experiments.tones(2000, 1, np.float32))
    out = bank.process(x)
    return min(timeit.repeat(lambda: bank.process(x, out), number=5, repeat=30))


def lobes() -> None:
    print("\nTable 3 in figures, for the middle bin\n")
    print("| Method | Main lobe at -3 dB, in bins | Highest side lobe, dB |\n|---|---|---|")
    for method in [*range(1, 13), "refresh", "stabilized"]:
        width, side = design_of(method).lobes()
        print(f"| {method} | {width * SIZE:.2f} | {'none' if side is None else f'{side:.1f}'} |")


def table() -> None:
    print("Table 1, with the paper's values in brackets\n")
    headings = (
        "Method | RMSE in noise | After spikes | Clean, n = 1e6 | Clean, n = 1e8 | Worst clean | Time over Method 3's"
    )
    print(f"| {headings} |\n" + "|---" * 7 + "|")
    times = {method: min(seconds_for(method) for _ in range(3)) for method in experiments.TABLE_ROWS}
    for method in experiments.TABLE_ROWS:
        row = experiments.table_row(method, 10**6, 100)
        cells = [f"{row.rmse:.3f}", *(f"{error:.1e}" for error in (row.after_spikes, row.clean[0], row.clean[-1]))]
        if isinstance(method, int):
            printed = [f"{PRINTED[method][0]}", *(f"{error:.1e}" for error in PRINTED[method][1:])]
            cells = [f"{ours} ({theirs})" for ours, theirs in zip(cells, printed, strict=True)]
        time = f"{times[method] / times[3]:.1f}"
        time += f" ({PRINTED_SECONDS[method] / PRINTED_SECONDS[3]:.1f})" if isinstance(method, int) else ""
        print(f"| {method} | {' | '.join(cells)} | {np.abs(row.clean).max():.1e} | {time} |", flush=True)


def accuracy() -> None:
    methods = ("refresh", "observer", "iir-msdft", "stabilized", "stabilized-mixing", "bandpass")
    print("\nSingle precision against double: the worst of 17 bins, each with a unit tone\n")
    print(f"| Size | sigma x size | {' | '.join(methods)} |\n" + "|---" * (2 + len(methods)) + "|")
    for size, fading in ((129, -0.5), (4097, -0.5), (4097, -0.05), (65537, -1)):
        n, cells = np.arange(int(-12 * size / fading)), []
        x = sum(np.cos(2 * np.pi * (k * n % size) / size + k * k) for k in range(1, 18))
        for method in methods:
            sigma = None if method in ("refresh", "observer") else fading / size
            design = Design(size, method=method, bins=range(1, 18), sigma=sigma, scaling="amplitude")
            single, double = (
                analyze(x, design, hop=size // 3, precision=each, algorithm="recursion")
                for each in ("single", "double")
            )
            cells.append(f"{np.abs(single - double).max():.0e}")
        print(f"| {size} | {fading} | {' | '.join(cells)} |", flush=True)


def step_error() -> None:
    print("\nrefresh at hop 1, while the window fills with a constant 0.7: the worst error over the level")
    for size in (256, 1024, 4096):
        x = np.full(size, 0.7, np.float32)
        exact = float(x[0]) * np.arange(1, size + 1) / size
        bank = Bank(Design(size, bins=[0]), algorithm="recursion")  # short calls keep it from being seeded by FFTs
        level = np.concatenate([bank.process(sample) for sample in x[:, None]])[:, 0]
        print(f"  size {size}: {np.abs(level - exact).max() / x[0]:.1e}")


def figures(folder: Path) -> None:
    figure = Figure(figsize=(10, 12), dpi=90, layout="constrained")
    (response, lobe), (impulse,), (detection,) = (
        part.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
        for part, widths in zip(figure.subfigures(3), ([2.2, 1], [1], [1]), strict=True)
    )
    f = np.linspace(-0.5, 0.5, 3001)
    for method in (1, 2, 6, 8, 9, 11, 12):
        gain = 20 * np.log10(np.abs(design_of(method, K=8, B=4).frequency_response(f)[:, 4 + 2]) + 1e-12)
        for axes in (response, lobe):
            axes.plot(f, gain, label=_name(method), linewidth=1.1)
    response.set(title="Fig. 2: K = 8, B = 4, k = 2", xlabel="Cycles a sample", ylabel="Gain (dB)", ylim=(-70, 5))
    lobe.set(title="The main lobe", xlabel="Cycles a sample", xlim=(1 / 17, 3 / 17), ylim=(-15, 2))

    for method in (9, 11):
        h = Design.from_paper(method, sigma=-1 / SIZE).impulse_response(4 * SIZE)[:, B + 2]
        (envelope,) = impulse.plot(np.abs(h), label=f"{_name(method)}, magnitude")
        impulse.plot(h.real, "--", color=envelope.get_color(), linewidth=0.9, label=f"{_name(method)}, real part")
    impulse.set(title="Fig. 3: K = 64, k = 2, sigma = -1/M", xlabel="Samples", ylabel="Impulse response")

    print("\nFig. 4: how far the weak tone stands above its surroundings")
    for method in (1, 2, 6, 8, 10, 11, 12, "refresh", "stabilized"):
        decibels = experiments.detection(method)
        print(f"  {_name(method):<12}{experiments.prominence(decibels):6.1f} dB")
        detection.plot(decibels, ".-" if isinstance(method, int) else "x", label=_name(method), linewidth=1.1)
    detection.set(title="Fig. 4: tones at bins 7.5 and 17.5", xlabel="Bin", ylabel="Magnitude (dB)", ylim=(-95, 5))
    for axes, legend in ((response, True), (lobe, False), (impulse, True), (detection, True)):
        axes.grid(alpha=0.3)
        if legend:
            axes.legend(fontsize=8, ncols=2, loc="upper left" if axes is response else "upper right")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "paper.png")
    print(f"\nWrote {folder / 'paper.png'}")


if __name__ == "__main__":
    table()
    lobes()
    accuracy()
    step_error()
    figures(Path(sys.argv[1] if len(sys.argv) > 1 else "build/paper"))
