"""Lets the real onnxruntime-gpu place a graph's nodes without a GPU. It can then run nothing.

NVIDIA's libraries are replaced by ones whose functions report success and do no work.
"""

import os
import re
import subprocess
import sys

_LIBRARIES = "libcublasLt.so.13 libcublas.so.13 libcurand.so.10 libcudart.so.13 libcuda.so.1"
_ALLOCATE = "(void** p, long n) { *p = aligned_alloc(256, n / 256 * 256 + 256); return 0; }"
_BODIES = dict.fromkeys(["cudaMalloc", "cudaMallocHost", "cudaHostAlloc"], _ALLOCATE) | {
    "cudaGetDeviceCount": "(int* n) { *n = 1; return 0; }",
    "cudaGetDevice": "(int* n) { *n = 0; return 0; }",
}
_LOAD = """
import sys, onnxruntime
options = onnxruntime.SessionOptions()
options.log_severity_level = 0
onnxruntime.InferenceSession(sys.argv[1], options, ["CUDAExecutionProvider"], enable_fallback=0)
"""


def install(folder):
    pip = "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder, "onnxruntime-gpu"
    subprocess.run([sys.executable, *pip], check=True)
    provider = folder / "onnxruntime/capi/libonnxruntime_providers_cuda.so"
    symbols = subprocess.check_output(["nm", "-Du", provider], text=True)
    functions = {name: [] for name in _LIBRARIES.split()}
    functions["libcudnn.so.9"] = ["cudnnCreate", "cudnnDestroy", "cudnnSetStream"]
    for name, library in re.findall(r" (cu\w+|__cuda\w+)@?(\S*)", symbols):
        functions[library or "libcuda.so.1"].append(name)
    for library, names in functions.items():
        lines = [f"long {name}{_BODIES.get(name, '() { return 0; }')}" for name in names]
        (folder / "stub.c").write_text("\n".join(["#include <stdlib.h>", *lines]))
        (folder / "stub.map").write_text(library + " { global: *; };")
        linking = f"-Wl,-soname,{library},--version-script=stub.map"
        command = "gcc", "-shared", "-fPIC", "stub.c", linking, "-o", library
        subprocess.run(command, cwd=folder, check=True)


def operators_without_a_kernel(folder, graph):
    """Those that stay on the CPU for want of one. Arithmetic on shapes is put there by choice."""
    paths = {"PYTHONPATH": str(folder), "LD_LIBRARY_PATH": str(folder)}
    result = subprocess.run(
        [sys.executable, "-c", _LOAD, graph], env=os.environ | paths, capture_output=True, text=True
    )
    assert "placed on [CUDAExecutionProvider]" in result.stderr, result.stderr[-999:]
    _, _, from_the_cpus_nodes = result.stderr.partition("placed on [CPUExecutionProvider]")
    on_cpu, _, _ = from_the_cpus_nodes.partition("placed")
    missing = re.findall(r"kernel not found .*Op type: (\w+) node name: (\S+)", result.stderr)
    return {operator for operator, name in missing if f"({name})" in on_cpu}
