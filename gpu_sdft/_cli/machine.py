"""What this machine is, and which back ends run on it."""

import platform
import re
from pathlib import Path

from .. import BackendUnavailable, Bank, Design, __version__


def versions() -> str:
    from importlib.metadata import version  # slow to import, and most commands do without it

    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    return f"gpu-sdft {__version__}, Python {platform.python_version()}, {libraries}, {platform.system()}"


def processor() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return model[1] if model else platform.processor() or platform.machine()


def gpu() -> str:
    import cupy

    runtime = cupy.cuda.runtime
    device = runtime.getDeviceProperties(runtime.getDevice())
    return (
        f"{device['name'].decode()}, compute capability {device['major']}.{device['minor']}, "
        f"CuPy {cupy.__version__}, CUDA runtime {runtime.runtimeGetVersion()}, driver {runtime.driverGetVersion()}"
    )


def why_unusable(backend: str) -> BackendUnavailable | None:
    try:
        Bank(Design(4), backend=backend)
    except BackendUnavailable as error:
        return error
    return None
