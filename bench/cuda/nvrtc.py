"""Compile the kernels with real NVRTC, which needs no GPU, and read what it made."""

import re
from dataclasses import dataclass

from gpu_sdft._backends.cuda import source

ARCHITECTURES = (75, 80, 89, 90, 120)


@dataclass(frozen=True)
class Compiled:
    """Each figure is that of the worst kernel in the text."""

    registers: int
    spilled_bytes: int
    stack_bytes: int


def compile_text(name: str, text: str, architecture: int) -> Compiled:
    from cupy.cuda import nvrtc

    # CuPy adds the architecture and -ftz=true to a RawKernel's options.
    options = [*source.OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    program = nvrtc.createProgram(text, "kernel.cu", [], [])
    try:
        try:
            nvrtc.compileProgram(program, options)
        except nvrtc.NVRTCError as error:
            raise RuntimeError(f"{name}, sm_{architecture}:\n{nvrtc.getProgramLog(program)}") from error
        log = nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)

    def most(pattern: str) -> int:
        numbers = re.findall(pattern, log)
        if not numbers or "warning" in log:
            raise RuntimeError(f"{name}, sm_{architecture}: unexpected log:\n{log}")
        return max(map(int, numbers))

    return Compiled(most(r"Used (\d+) reg"), most(r"(\d+) bytes spill"), most(r"(\d+) bytes stack"))
