"""Compile the kernels with real NVRTC, which needs no GPU, and read what it made."""

import functools
import importlib.metadata
import re
import subprocess
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from gpu_sdft._backends.cuda import source

ARCHITECTURES = (75, 80, 89, 90, 120)
FLOATING = {"FFMA", "FMUL", "FADD", "DFMA", "DMUL", "DADD"}


@dataclass(frozen=True)
class Compiled:
    """Each figure is that of the worst kernel in the text."""

    registers: int
    spilled_bytes: int
    stack_bytes: int
    cubin: bytes


def compile_text(name: str, text: str, architecture: int) -> Compiled:
    from cupy.cuda import nvrtc

    # CuPy adds the architecture and -ftz=true to a RawKernel's options.
    options = [*source.OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    program = nvrtc.createProgram(text, "bank.cu", [], [])
    try:
        try:
            nvrtc.compileProgram(program, options)
        except nvrtc.NVRTCError as error:
            raise RuntimeError(f"{name}, sm_{architecture}:\n{nvrtc.getProgramLog(program)}") from error
        log, cubin = nvrtc.getProgramLog(program), nvrtc.getCUBIN(program)
    finally:
        nvrtc.destroyProgram(program)

    def most(pattern: str) -> int:
        numbers = re.findall(pattern, log)
        if not numbers or "warning" in log:
            raise RuntimeError(f"{name}, sm_{architecture}: unexpected log:\n{log}")
        return max(map(int, numbers))

    # CuPy strips the cubin's last byte, a zero.
    return Compiled(most(r"Used (\d+) reg"), most(r"(\d+) bytes spill"), most(r"(\d+) bytes stack"), cubin + b"\0")


@functools.cache
def _disassembler() -> Path:
    files = importlib.metadata.files("nvidia-cuda-nvdisasm") or []
    return Path(next(file for file in files if file.stem == "nvdisasm").locate())


def inner_loop(cubin: bytes) -> Counter[str]:
    """The instructions of the analyzers' loop over samples, which loads them from shared memory."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernel.cubin")
        path.write_bytes(cubin)
        listing = subprocess.run([_disassembler(), "-c", path], capture_output=True, text=True, check=True).stdout
    labels: dict[str, int] = {}
    opcodes: list[str] = []
    loops: list[tuple[int, int]] = []
    for line in listing.splitlines():
        if label := re.match(r"(\.L_\w+):", line):
            labels[label[1]] = len(opcodes)
        elif instruction := re.match(r"\s*/\*[0-9a-f]+\*/\s+(?:@!?\w+\s+)?([A-Z0-9_]+)", line):
            opcodes.append(instruction[1])
            target = re.search(r"`\((\.L_\w+)\)", line)
            if instruction[1] == "BRA" and target and target[1] in labels:
                loops.append((labels[target[1]], len(opcodes)))
    # The sum over bins is a loop of its own, inside the feedback methods' loop over samples.
    mixes = {loop: Counter(opcodes[slice(*loop)]) for loop in loops}
    candidates = [loop for loop, mix in mixes.items() if mix["LDS"] and (mix["FFMA"] or mix["DFMA"])]
    innermost = [a for a in candidates if not any(a != b and a[0] <= b[0] and b[1] <= a[1] for b in candidates)]
    # Staging and the frame's loops convert or divide; the analyzers' loop comes first among the rest.
    plain = [loop for loop in innermost if not mixes[loop].keys() & {"I2F", "I2FP", "MUFU"}]
    return mixes[min(plain or innermost)]


def floating_share(mix: Counter[str]) -> float:
    return sum(mix[name] for name in FLOATING) / mix.total()
