"""The sampler's order of work. All passes advance through the audio together.

A window is two neighbouring blocks, so each block lies in two windows. Its eps is the mean of what
the network says in both: the paper's MultiDiffusion sampling (Kong et al., arXiv 2501.11311).

    blocks      0     1     2     3
    windows  [  0     1  ]
                   [  1     2  ]
                         [  2     3  ]

A block's next state therefore needs only itself and its two neighbours from the pass before. So a
pass can run one block behind the last, and nothing behind that diagonal is kept:

    block       0  1  2  3  4  5  6  7
    level 0     .  .  .  .  .  #  -  -      #  held, and waiting for its right neighbour
    level 1     .  .  .  .  #  -  -  -      .  moved on to the next level, and freed
    level 2     .  .  .  #  -  -  -  -      -  not yet reached
    result      =  =  =  -  -  -  -  -      =  given to the caller

The result is that of sweeping the whole recording once for each pass, whatever the batch size.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from a2sb_trt.common import trace
from a2sb_trt.sampler.bridge import BLOCK, Pass
from a2sb_trt.sampler.sharing import Halves, Network, Runner, Submission
from a2sb_trt.sampler.spans import Block
from a2sb_trt.sampler.stepping import State, step_block
from a2sb_trt_kernels.interface import Floats, Kernels

__all__ = ["Block", "Halves", "Network", "Wavefront"]  # back ends import the middle two from here


_Lane = tuple[int, int]  # a channel and a level: one row of the diagram


def _lane(state: State) -> _Lane:
    return state.block.at.stream, state.level


class _Window(NamedTuple):
    left: State
    right: State


class Wavefront:
    """Runs `passes` over a sequence of blocks, batching windows of any pass and channel."""

    def __init__(self, passes: Sequence[Pass], runner: Runner) -> None:
        self._passes = passes
        self._shared = runner.shared
        self._monitor = runner.monitor
        self._network = runner.shared.network
        self._waiting: dict[_Lane, State] = {}  # the newest state, for its right neighbour
        self._carried: dict[_Lane, Floats] = {}  # the right half of the newest window's eps
        self._ready: defaultdict[int, deque[_Window]] = defaultdict(deque)  # by expert
        self._finished: deque[State] = deque()

    def run(self, blocks: Iterable[tuple[Block, Floats]]) -> Iterator[tuple[Block, Floats]]:
        """Take each block with its x at t = 1, and give those with no margin with their x0.

        Channels may be interleaved. Each channel's blocks come and go in order.
        """
        incoming = (State(block, x) for block, x in blocks)
        in_flight: deque[tuple[list[_Window], Submission]] = deque()
        while True:
            # The back end works on the later batches while the host steps the first.
            while len(in_flight) < self._network.depth:
                batch = self._next_batch(incoming)
                if not batch:
                    break
                in_flight.append((batch, self._submit(batch)))
            if not in_flight:
                return
            self._collect(*in_flight.popleft())
            while self._finished:
                state = self._finished.popleft()
                yield state.block, state.x

    def _next_batch(self, incoming: Iterator[State]) -> list[_Window]:
        """Windows for one expert: a full batch, or whatever is left at the end of the input."""
        size = self._network.batch
        # Input is admitted only while no batch is full, which is what bounds the memory.
        while len(self._longest_queue()) < size:
            state = next(incoming, None)
            if state is None:
                break
            self._arrive(state)
        queue = self._longest_queue()
        # Reading the input may have run another stage, for which the back end shrank its batch.
        count = min(len(queue), self._network.batch)
        return [queue.popleft() for _ in range(count)]

    def _longest_queue(self) -> deque[_Window]:
        return max(self._ready.values(), key=len, default=deque())

    def _submit(self, batch: list[_Window]) -> Submission:
        passes = [self._passes[window.left.level] for window in batch]
        t = np.array([each.t for each in passes], np.float32)
        halves = [(window.left.x, window.right.x) for window in batch]
        with trace.stage("copies"):
            return self._shared.submit(passes[0].expert, halves, t)

    def _collect(self, batch: list[_Window], submission: Submission) -> None:
        """Wait for a batch's eps, and move each block that then has all of its own."""
        with self._shared.turn() as kernels:
            with trace.stage("network"):
                results = submission.fetch()
            with trace.stage("step"):
                for window, eps in zip(batch, results, strict=True):
                    halves = eps[..., :BLOCK], eps[..., BLOCK:]
                    if self._passes[window.left.level].overlaps:
                        self._complete_overlapping(kernels, window, halves)
                    else:
                        self._complete_staggered(kernels, window, halves)
        self._monitor.count(len(batch))

    def _arrive(self, state: State) -> None:
        """Take a state at its new level, and queue the window that it completes."""
        if state.level == len(self._passes):
            self._finished.append(state)
            return
        this_pass = self._passes[state.level]
        left = self._waiting.pop(_lane(state), None)
        if left is not None and state.block.follows(left.block):
            # A span's first and last blocks lie in one window only, so no pass may skip that
            # while they can still reach a wanted block.
            passes_left = len(self._passes) - state.level
            serves_first = left.block.opens_span and left.block.margin < passes_left
            serves_last = state.block.closes_span and state.block.margin < passes_left
            if serves_first or serves_last or not this_pass.skips(left.block.index):
                self._ready[this_pass.expert].append(_Window(left, state))
        if not state.block.closes_span:
            self._waiting[_lane(state)] = state

    def _complete_overlapping(self, kernels: Kernels, window: _Window, eps: Halves) -> None:
        """The left block now has both its windows. The right one waits for the next window."""
        left, right = window
        left_eps, right_eps = eps
        carried = self._carried.pop(_lane(left), None)
        if left.block.opens_span or carried is None:
            both = left_eps, left_eps  # no window lies before this one
        else:
            both = carried, left_eps

        if right.block.closes_span:  # no window lies after this one
            self._advance(kernels, left, both)
            self._advance(kernels, right, (right_eps, right_eps))
            return
        # The back end will write over its eps, so the right half is copied out.
        store = np.empty(right_eps.shape, np.float32) if carried is None else carried
        self._carried[_lane(left)] = store
        self._advance(kernels, left, both, carry=(right_eps, store))

    def _complete_staggered(self, kernels: Kernels, window: _Window, eps: Halves) -> None:
        """Each block has one window. An extra window at a span's end serves that end alone."""
        left, right = window
        left_eps, right_eps = eps
        is_extra = self._passes[left.level].skips(left.block.index)
        if left.block.opens_span or not is_extra:
            self._advance(kernels, left, (left_eps, left_eps))
        if right.block.closes_span or not is_extra:
            self._advance(kernels, right, (right_eps, right_eps))

    def _advance(
        self, kernels: Kernels, state: State, eps: Halves, carry: Halves | None = None
    ) -> None:
        """Move a block to the next level, and copy the first of `carry` into its second."""
        passes_left = len(self._passes) - state.level
        if state.block.margin >= passes_left:  # it is too far off to reach a wanted block
            if carry:
                np.copyto(carry[1], carry[0])
            return
        self._arrive(step_block(kernels, self._passes[state.level], state, eps, carry))
