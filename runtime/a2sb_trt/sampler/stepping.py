"""One block's move along the bridge, with whatever kernels its back end brings."""

from typing import NamedTuple

import numpy as np

from a2sb_trt.sampler.bridge import Pass
from a2sb_trt.sampler.sharing import Halves, NotFiniteError
from a2sb_trt.sampler.spans import Block
from a2sb_trt_kernels.interface import ROWS, Floats, Kernels, Move
from a2sb_trt_kernels.spectral.host import HostKernels, Stepped


class State(NamedTuple):
    """A block on its way along the bridge."""

    block: Block
    x: Floats
    level: int = 0  # the number of passes that it has made
    prediction: Floats | None = None  # the last pass's x0, if the solver goes by it


def step_block(
    kernels: Kernels, this_pass: Pass, state: State, eps: Halves, carry: Halves | None
) -> State:
    """The block's next state, from the mean of its two `eps`.

    Afterwards the first array of `carry` has been copied into its second, which may be `eps[0]`.
    """
    block = state.block
    prediction = None
    memory = None
    if this_pass.recall:
        prediction = state.prediction
        if prediction is None:
            prediction = np.zeros(state.x.shape, np.float32)
        memory = this_pass.recall, prediction

    ours = _host_kernels(kernels)
    if ours:
        # The step is bound by memory traffic, so our kernel does all of it in one sweep.
        arguments = this_pass.move, block.at, state.x, eps, block.known, block.mask
        moved = ours.step_and_carry(*arguments, carry, memory)
    else:
        moved = _step_in_parts(kernels, this_pass, state._replace(prediction=prediction), eps)
        if carry:
            np.copyto(carry[1], carry[0])
    if not moved.finite:
        raise NotFiniteError(f"the network returned NaN or infinity at t = {this_pass.t:.2f}")
    return State(block, moved.x, state.level + 1, prediction)


def _host_kernels(kernels: Kernels) -> HostKernels | None:
    """Those whose `step` it is, unless a plug-in has brought a `step` of its own."""
    if getattr(kernels.step, "__func__", None) is not HostKernels.step:
        return None
    owner: HostKernels = kernels.step.__self__  # type: ignore[attr-defined]
    return owner


def _step_in_parts(kernels: Kernels, this_pass: Pass, state: State, eps: Halves) -> Stepped:
    """The same result from a plug-in's `step`, which knows nothing of an earlier prediction."""
    block = state.block

    def step(move: Move) -> Floats:
        return kernels.step(move, block.at, state.x, eps, block.known, block.mask)

    x = step(this_pass.move)
    recall = this_pass.recall
    if recall and state.prediction is not None:
        masked = np.arange(ROWS)[:, None] >= block.mask
        np.add(x, np.float32(recall.earlier_gain) * state.prediction, out=x, where=masked)
        to_prediction = Move(1, recall.eps_gain, masked_noise=0, known_noise=0, draw=0)
        np.copyto(state.prediction, step(to_prediction))
    return Stepped(x, finite=all(np.isfinite(half).all() for half in eps))
