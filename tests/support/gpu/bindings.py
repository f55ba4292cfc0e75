"""The real Python bindings of TensorRT 10 and 11, which import against empty libraries.

Two TensorRTs cannot share a process. So this file is also a program, which imports one of them and
prints what it has, and what our own code makes of it.
"""

import inspect
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

VERSIONS = "10.15.1.29", "11.4.0.106"
_CACHE = Path(__file__).parents[3] / "build" / "tensorrt-bindings" / sys.implementation.cache_tag
_LIBRARIES = "nvinfer", "nvinfer_plugin", "nvonnxparser"
# All that the bindings import from those. Each returns null, as it does when it fails.
_FUNCTIONS = (
    "createInferBuilder_INTERNAL",
    "createInferRefitter_INTERNAL",
    "createInferRuntime_INTERNAL",
    "createNvOnnxParserRefitter_INTERNAL",
    "createNvOnnxParser_INTERNAL",
    "getBuilderPluginRegistry",
    "getNvOnnxParserVersion",
    "getPluginRegistry",
    "initLibNvInferPlugins",
)


def _installed(version):
    """A folder with the wheel, of 1.3 MB, and its empty libraries. It is made once."""
    folder = _CACHE / version
    if folder.exists():
        return folder
    _CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=_CACHE) as scratch:
        draft = Path(scratch, "draft")
        pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--only-binary=:all:"
        subprocess.run([*pip, "--target", draft, f"tensorrt-cu13-bindings=={version}"], check=True)
        source = "".join(f"void *{name}(void) {{ return 0; }}\n" for name in _FUNCTIONS)
        major = version.split(".")[0]
        for name in _LIBRARIES:
            command = "gcc", "-shared", "-fPIC", "-xc", "-", "-o", draft / f"lib{name}.so.{major}"
            subprocess.run(command, input=source, text=True, check=True)
        draft.rename(folder)
    return folder


def examine(version):
    """What this program prints for that release."""
    folder = _installed(version)
    environment = os.environ | {"LD_LIBRARY_PATH": str(folder)}
    command = sys.executable, "-P", __file__, folder
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout)


def describe(api):
    """For each class, by member: its docstring, which for a method begins with its signatures."""
    return {
        name: {member: str(value.__doc__) for member, value in inspect.getmembers(kind)}
        for name, kind in inspect.getmembers(api, inspect.isclass)
    }


def _error_of(call, *arguments):
    try:
        call(*arguments)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return None


def _main(folder):
    sys.path.insert(0, folder)
    import tensorrt_bindings as api

    from a2sb_trt.backends.tensorrt.builder import build_engine
    from a2sb_trt.backends.tensorrt.library import Library
    from a2sb_trt.backends.tensorrt.progress import BuildProgress

    sys.modules["tensorrt"] = api  # the package of that name only repeats this one
    library = Library()
    found = {
        "version": library.version,
        "classes": describe(api),
        "constructors": [_error_of(kind, library.logger) for kind in (api.Builder, api.Runtime)],
        "build": _error_of(build_engine, library, Path("graph.onnx"), Path("timings")),
    }

    # Through the base classes, these calls go into C++, which must find our methods.
    api.ILogger.log(library.logger, api.ILogger.Severity.ERROR, "the reason")
    found["logged"] = _error_of(library.check, None, "go on")
    progress = BuildProgress()
    monitor = progress.monitor(api)
    found["goes on"] = [api.IProgressMonitor.step_complete(monitor, "tuning", 0)]
    progress.stop()
    found["goes on"].append(api.IProgressMonitor.step_complete(monitor, "tuning", 1))
    found["layers"] = {}
    api.IProfiler.report_layer_time(library.profiler(found["layers"]), "a layer", 500)
    print(json.dumps(found))


if __name__ == "__main__":
    _main(sys.argv[1])
