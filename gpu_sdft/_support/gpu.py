"""Finding CuPy and a GPU."""

from typing import Any

from .errors import BackendUnavailable, install_line

REMEDY = (
    f"it needs an NVIDIA GPU, its driver and gpu-sdft[cuda12] or [cuda13] ({install_line('cuda12')}); "
    "without one, use backend 'cpu'"
)
_DATA_CENTRE_DOUBLE_COST = 2
_OLDEST_CUPY = 14  # the first to find the CUDA libraries that pip installs


def unavailable(error: BaseException | str) -> BackendUnavailable:
    cause = " ".join(str(error).split())
    return BackendUnavailable(f"the cuda back end cannot run ({cause}); {REMEDY}")


def double_precision_cost(block: Any = None) -> int:
    """How many times as long its arithmetic takes as single's, on the block's GPU or else the current one."""
    try:
        cupy = require_gpu()
    except BackendUnavailable:  # a Dask client may choose for workers that have the GPUs
        return _DATA_CENTRE_DOUBLE_COST
    device = block.device if isinstance(block, cupy.ndarray) else cupy.cuda.Device()
    return device.attributes.get("SingleToDoublePrecisionPerfRatio", _DATA_CENTRE_DOUBLE_COST)


def require_gpu() -> Any:
    """The cupy module, once it has found a device."""
    try:
        import cupy

        count = cupy.cuda.runtime.getDeviceCount()
    except Exception as error:  # a missing driver or library shows up as several types
        raise unavailable(error) from error
    if count == 0:
        raise unavailable("no device was found")
    if int(cupy.__version__.partition(".")[0]) < _OLDEST_CUPY:
        raise BackendUnavailable(
            f"the cuda back end needs CuPy {_OLDEST_CUPY} or later, and this is {cupy.__version__}; upgrade the one "
            "that is installed, as in pip install --upgrade cupy-cuda12x, or use backend 'cpu'"
        )
    return cupy
