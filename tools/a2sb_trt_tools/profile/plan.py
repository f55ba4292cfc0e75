"""Reads the kernels of a TensorRT-RTX plan, which holds them as text, and the bytes they move.

NVIDIA does not document the text. A kernel is counted as reading each input and writing each output
once, so caches and second passes over an input are left out.
"""

import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from pathlib import Path

from a2sb_trt.errors import InputError

CONVOLUTION, ATTENTION = "convolution", "attention"
_BYTES = {"half": 2, "bfloat16": 2, "float": 4, "int32": 4, "int64": 8, "int8": 1, "bool": 1}
_GRAPH = re.compile(rb"\n  region = \{ name=[^\0]*")
_REGION = re.compile(r"region = \{ name=\S+ size=(\d+) [^}]*type=user place=accelerator")
_TENSOR = re.compile(r'tensor=\{ .*?dims=\{([^}]*)\} .*?name="([^"]*)".* type=(\w+)')
_OPERATION = re.compile(r"^  (\w+)=\{ name=(\S+)(.*)", re.MULTILINE)
_OPERANDS = re.compile(r" (input|output)(?:_args)?=\{([^}]*)\}")


@dataclass(frozen=True)
class Kernel:
    kind: str
    name: str
    bytes: int  # for one window
    shared_bytes: int  # weights and tables, which are read once for a batch
    operations: int  # multiplications and additions for one window, in products alone


@dataclass(frozen=True)
class Plan:
    kernels: list[Kernel]
    scratch_bytes: int  # at the largest batch


@dataclass(frozen=True)
class _Tensor:
    sizes: tuple[int, ...]  # for one window
    batched: bool
    value_bytes: int

    @property
    def values(self) -> int:
        return prod(self.sizes)


def _tensors(declarations: str) -> dict[str, _Tensor]:
    tensors = {}
    for dimensions, name, kind in _TENSOR.findall(declarations):
        words = dimensions.split()  # the batch is a name
        sizes = tuple(int(word) if word.isdigit() else 1 for word in words)
        tensors[name] = _Tensor(sizes, not all(map(str.isdigit, words)), _BYTES.get(kind, 4))
    return tensors


def _kind(operation: str, name: str) -> str:
    if operation in ("corrltn", "conv"):
        return CONVOLUTION
    if "mha" in name:
        return ATTENTION
    if operation != "function":
        return "matrix product"
    if "Gnor" in name:
        return "norm"
    return "reduction" if re.search("Mean|Sum|Max[rR]", name) else "element-wise"


def _kernels(text: str) -> Iterator[Kernel]:
    declarations, _, program = text.partition("\nmain {")
    tensors = _tensors(declarations)
    for operation, name, rest in _OPERATION.findall(program):
        operands = {
            role: [tensors[each] for each in re.findall('"([^"]*)"', names) if each in tensors]
            for role, names in _OPERANDS.findall(rest)
        }
        if not operands.get("output"):
            continue
        kind, moved = _kind(operation, name), [*operands.get("input", ()), *operands["output"]]
        own, shared = (
            sum(each.values * each.value_bytes for each in moved if each.batched == batched)
            for batched in (True, False)
        )
        yield Kernel(kind, name.strip('"').removeprefix("__myl_"), own, shared, 0)


def read_plan(path: Path) -> Plan:
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as view:
            graphs = [match.decode(errors="replace") for match in _GRAPH.findall(view)]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    kernels = [kernel for graph in graphs for kernel in _kernels(graph)]
    if not kernels:
        raise InputError(f"{path} lists no kernels: give a plan that TensorRT-RTX 1.7 built")
    return Plan(kernels, max(sum(map(int, _REGION.findall(graph))) for graph in graphs))
