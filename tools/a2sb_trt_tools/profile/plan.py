"""Reads the kernels of a TensorRT-RTX plan, which holds them as text, and the bytes they move.

NVIDIA does not document the text. A kernel is counted as reading each input and writing each output
once, so caches and second passes over an input are left out.
"""

import mmap
import re
from dataclasses import dataclass
from math import isqrt, prod
from pathlib import Path
from typing import NamedTuple

from a2sb_trt.backends import WINDOW_SHAPE
from a2sb_trt.errors import InputError, first_line

CONVOLUTION = "convolution"
ATTENTION = "attention"
_BYTES = {"half": 2, "bfloat16": 2, "float": 4, "int32": 4, "int64": 8, "int8": 1, "bool": 1}
_GRAPH = re.compile(rb"\n  region = \{ name=[^\0]*")
_REGION = re.compile(r"region = \{ name=\S+ size=(\d+) [^}]*type=user place=accelerator")
_TENSOR = re.compile(r'tensor=\{ .*?dims=\{([^}]*)\} .*?name="([^"]*)".* type=(\w+)')
_OPERATION = re.compile(  # the others are the host's arithmetic on shapes
    r"^  (function|corrltn|deconvolution|runtime_fusion|fully_connected)=\{ name=(\S+)(.*)",
    re.MULTILINE,
)
_OPERANDS = re.compile(r" (input|output)(?:_args)?=\{([^}]*)\}")


@dataclass(frozen=True)
class Kernel:
    kind: str
    name: str
    bytes: int  # for one window
    shared_bytes: int  # weights and tables, which are read once for a batch
    operations: int  # multiplications and additions for one window, in products alone


@dataclass(frozen=True)
class EnginePlan:
    batch: int
    kernels: list[Kernel]
    scratch_bytes: int  # for the whole batch


class _Tensor(NamedTuple):
    sizes: tuple[int, ...]
    constant: bool
    bytes: int


def _tensors(declarations: str) -> dict[str, _Tensor]:
    tensors = {}
    for dimensions, name, kind in _TENSOR.findall(declarations):
        # A batch that is not fixed is a name, and counts as 1.
        sizes = tuple(int(word) if word.isdigit() else 1 for word in dimensions.split())
        tensors[name] = _Tensor(sizes, "const" in name, prod(sizes) * _BYTES.get(kind, 4))
    return tensors


def _kind(operation: str, name: str, details: str) -> str:
    if operation in ("corrltn", "deconvolution") or re.search(r"conv1x1|=(de)?conv\b", details):
        return CONVOLUTION
    if operation != "function":
        return "matrix product"
    if "mha" in name:
        return ATTENTION
    if "Gnor" in name:
        return "norm"
    return "reduction" if re.search("Mean|Sum|Maxr", name) else "element-wise"


def _operations(operation: str, details: str, inputs: list[_Tensor], output: _Tensor) -> int:
    """The multiplications and additions of a convolution or a matrix product."""
    if operation == "function":
        return 0
    upsamples = operation == "deconvolution" or "backbone=deconv" in details
    if upsamples or operation == "corrltn" or "backbone=conv" in details:
        weights = max(prod(each.sizes) for each in inputs if each.constant)
        positions = prod(output.sizes) // output.sizes[1]  # all but the channels
        if upsamples:  # each weight meets each input position, of which there is one to four
            return 2 * weights * positions // 4
        return 2 * weights * positions
    # For (m, k) by (k, n), the sizes of the operands and of the result multiply to (m k n)².
    first, second, *_ = sorted(inputs, key=lambda each: each.bytes, reverse=True)
    return 2 * isqrt(prod(first.sizes) * prod(second.sizes) * prod(output.sizes))


def _operands(details: str, tensors: dict[str, _Tensor]) -> dict[str, list[_Tensor]]:
    """An operation's tensors, under "input" and "output"."""
    operands = {}
    for role, quoted in _OPERANDS.findall(details):
        names = re.findall('"([^"]*)"', quoted)
        operands[role] = [tensors[name] for name in names if name in tensors]
    return operands


def _batch(tensors: dict[str, _Tensor]) -> int:
    """The first size of the tensor that holds the windows."""
    for tensor in tensors.values():
        if tensor.sizes[1:] == WINDOW_SHAPE:
            return tensor.sizes[0]
    return 1


def _profile(text: str) -> EnginePlan:
    declarations, _, program = text.partition("\nmain {")
    tensors = _tensors(declarations)
    batch = _batch(tensors)
    kernels = []
    for operation, name, details in _OPERATION.findall(program):
        operands = _operands(details, tensors)
        inputs = operands.get("input", [])
        outputs = operands["output"]
        own_bytes = sum(each.bytes for each in inputs + outputs if not each.constant)
        shared_bytes = sum(each.bytes for each in inputs + outputs if each.constant)
        kind = _kind(operation, name, details)
        if kind == ATTENTION:  # two products, each of positions by positions by a head's channels
            operations = 4 * prod(outputs[0].sizes) * max(outputs[0].sizes[-2:])
        else:
            operations = _operations(operation, details, inputs, outputs[0])
        label = name.strip('"').removeprefix("__myl_")
        kernels.append(Kernel(kind, label, own_bytes // batch, shared_bytes, operations // batch))
    scratch_bytes = sum(int(size) for size in _REGION.findall(text))
    return EnginePlan(batch, kernels, scratch_bytes)


def read_plan(path: Path) -> EnginePlan:
    """The kernels of the plan's largest batch."""
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as view:
            texts = [match.decode(errors="replace") for match in _GRAPH.findall(view)]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {first_line(error)}") from error
    profiles = [profile for profile in map(_profile, texts) if profile.kernels]
    if not profiles:
        raise InputError(f"{path} lists no kernels: give a plan that TensorRT-RTX 1.7 built")
    return max(profiles, key=lambda profile: profile.batch)
