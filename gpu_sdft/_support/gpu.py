"""Finding CuPy and a GPU."""

from typing import Any

from .errors import BackendUnavailable, install_line

REMEDY = (
    f"it needs an NVIDIA GPU, its driver and gpu-sdft[cuda12] or [cuda13] ({install_line('cuda12')}); "
    "without one, use backend 'cpu'"
)


def unavailable(error: BaseException | str) -> BackendUnavailable:
    cause = " ".join(str(error).split())
    return BackendUnavailable(f"the cuda back end cannot run ({cause}); {REMEDY}")


def require_gpu() -> Any:
    """The cupy module, once it has found a device."""
    try:
        import cupy

        count = cupy.cuda.runtime.getDeviceCount()
    except Exception as error:  # a missing driver or library shows up as several types
        raise unavailable(error) from error
    if count == 0:
        raise unavailable("no device was found")
    return cupy
