"""The sampler. All passes advance through the audio together, each holding a few blocks.

A block's next state needs only the two windows that hold it, so the result is that of sweeping
the whole recording once per pass, whatever the batch size. Averaging the overlapping windows is
the paper's MultiDiffusion sampling (Kong et al., arXiv 2501.11311).
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from a2sb_trt.common import trace
from a2sb_trt.common.notes import argument
from a2sb_trt.errors import A2SBError
from a2sb_trt.sampler.bridge import BLOCK, Pass
from a2sb_trt.sampler.sharing import Halves, Network, Runner, Submission
from a2sb_trt_kernels.host import HostKernels
from a2sb_trt_kernels.interface import Floats, Mask, Position

__all__ = ["Block", "Halves", "Network", "Wavefront"]  # back ends import the middle two from here


@dataclass(frozen=True)
class Block:
    """BLOCK frames of one mono channel, and their place in a span that is sampled as a whole."""

    at: Position
    known: Floats  # the input's features
    mask: Mask
    index: int  # in the span
    closes_span: bool
    margin: int  # distance from the blocks whose result is wanted; it is spared as many passes


class _State(NamedTuple):
    block: Block
    x: Floats


class _Window(NamedTuple):
    level: int  # passes made so far
    left: _State
    right: _State


class Wavefront:
    """Runs `passes` over a sequence of blocks, batching windows of any pass and channel."""

    def __init__(self, passes: Sequence[Pass], runner: Runner) -> None:
        self._passes, (self._shared, self._monitor) = passes, runner
        self._network = runner.shared.network
        # By (channel, level): the newest state, and the right half of the newest eps.
        self._waiting: dict[tuple[int, int], _State] = {}
        self._carried: dict[tuple[int, int], Floats] = {}
        self._ready: defaultdict[int, deque[_Window]] = defaultdict(deque)  # by expert
        self._finished: deque[_State] = deque()

    def run(self, blocks: Iterable[tuple[Block, Floats]]) -> Iterator[tuple[Block, Floats]]:
        """Take each block with its x at t = 1, and give those with no margin with their x0.

        Channels may be interleaved. Each channel's blocks come and go in order.
        """
        source = iter(blocks)
        running: deque[tuple[list[_Window], Submission]] = deque()
        while True:
            while len(running) < self._network.depth and (batch := self._next_batch(source)):
                running.append((batch, self._submit(batch)))
            if not running:
                return
            batch, submission = running.popleft()
            with self._shared.turn() as kernels:
                self._kernels = kernels if isinstance(kernels, HostKernels) else HostKernels()
                with trace.stage("network"):
                    results = submission.fetch()
                with trace.stage("step"):
                    for window, eps in zip(batch, results, strict=True):
                        self._complete(window, eps)
            self._monitor.count(len(batch))
            while self._finished:
                yield self._finished.popleft()

    def _next_batch(self, source: Iterator[tuple[Block, Floats]]) -> list[_Window]:
        # Input is admitted only while no batch is full, which is what bounds the memory.
        while True:
            queue = max(self._ready.values(), key=len, default=deque())
            if len(queue) >= self._network.batch or (entry := next(source, None)) is None:
                return [queue.popleft() for _ in range(min(len(queue), self._network.batch))]
            self._arrive(0, _State(*entry))

    def _submit(self, batch: list[_Window]) -> Submission:
        t = np.array([self._passes[window.level].t for window in batch], np.float32)
        halves = [(window.left.x, window.right.x) for window in batch]
        with trace.stage("copies"):
            return self._shared.submit(self._passes[batch[0].level].expert, halves, t)

    def _arrive(self, level: int, state: _State) -> None:
        if level == len(self._passes):
            self._finished.append(state)
            return
        key = state.block.at.stream, level
        left = self._waiting.pop(key, None)
        if left is not None and _adjacent(left.block, state.block):
            at_an_end = left.block.index == 0 or state.block.closes_span
            if at_an_end or not self._passes[level].skips(left.block.index):
                self._ready[self._passes[level].expert].append(_Window(level, left, state))
        if not state.block.closes_span:
            self._waiting[key] = state

    def _complete(self, window: _Window, eps: Floats) -> None:
        level, left, right = window
        key, this_pass = (left.block.at.stream, level), self._passes[level]
        early, late = eps[..., :BLOCK], eps[..., BLOCK:]
        right_is_done = right.block.closes_span or this_pass.skips(right.block.index)
        carried, carry = self._carried.pop(key, None), None
        if not right_is_done and this_pass.parity is None:
            self._carried[key] = np.empty(late.shape, np.float32) if carried is None else carried
            carry = late, self._carried[key]
        opens = left.block.index == 0
        if opens or not this_pass.skips(left.block.index):
            earlier = early if opens or carried is None else carried
            self._advance(level, left, (earlier, early), carry)
        if right_is_done:
            self._advance(level, right, (late, late))

    def _advance(self, level: int, state: _State, eps: Halves, carry: Halves | None = None) -> None:
        block, this_pass = state.block, self._passes[level]
        if level + block.margin >= len(self._passes):
            if carry:
                np.copyto(carry[1], carry[0])
            return
        x, finite = self._kernels.step_and_carry(
            this_pass.move, block.at, state.x, eps, block.known, block.mask, carry
        )
        if not finite:
            raise A2SBError(
                f"the network returned NaN or infinity at t = {this_pass.t:.2f}: "
                f"use a wider precision, {argument('precision', 'bf16', 'fp32')}"
            )
        self._arrive(level + 1, _State(block, x))


def _adjacent(left: Block, right: Block) -> bool:
    return right.index > 0 and left.at.first_frame + BLOCK == right.at.first_frame
