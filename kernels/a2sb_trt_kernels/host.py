"""The path from which back ends import `HostKernels`."""

from a2sb_trt_kernels.spectral.host import HostKernels

__all__ = ["HostKernels"]
