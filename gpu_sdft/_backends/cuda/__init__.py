"""The CUDA back end: the kernels in kernels/, launched through CuPy's RawKernel."""
