"""One block's move along the bridge, with whatever kernels its back end brings."""

import numpy as np

from a2sb_trt.common.notes import argument
from a2sb_trt.errors import A2SBError
from a2sb_trt.sampler.bridge import Pass
from a2sb_trt.sampler.sharing import Halves
from a2sb_trt.sampler.spans import Block
from a2sb_trt_kernels.interface import Floats, Kernels
from a2sb_trt_kernels.spectral.host import HostKernels


def step_block(
    kernels: Kernels, this_pass: Pass, block: Block, x: Floats, eps: Halves, carry: Halves | None
) -> Floats:
    """The block's next x, from the mean of its two `eps`.

    Afterwards the first array of `carry` has been copied into its second, which may be `eps[0]`.
    """
    arguments = this_pass.move, block.at, x, eps, block.known, block.mask
    if isinstance(kernels, HostKernels) and _has_our_step(kernels):
        # The step is bound by memory traffic, so our kernel does all three jobs in one sweep.
        moved, finite = kernels.step_and_carry(*arguments, carry)
    else:
        finite = all(np.isfinite(half).all() for half in eps)
        moved = kernels.step(*arguments)
        if carry:
            np.copyto(carry[1], carry[0])
    if not finite:
        raise A2SBError(
            f"the network returned NaN or infinity at t = {this_pass.t:.2f}: "
            f"use a wider precision, {argument('precision', 'bf16', 'fp32')}"
        )
    return moved


def _has_our_step(kernels: HostKernels) -> bool:
    """False if a plug-in has replaced `step`, in a subclass or on the object."""
    return getattr(kernels.step, "__func__", None) is HostKernels.step
