"""The path from which back ends import `Gpu`, which their `capabilities` is asked about."""

from a2sb_trt_kernels.cuda.driver import Gpu

__all__ = ["Gpu"]
