"""The `cuda` back end: the kernels compiled by NVRTC and launched through CuPy."""
