"""Makes the engine importable from a checkout that has not been installed, and changes no file."""

import importlib.util
import os
import shutil
import subprocess
import sys
from importlib import resources
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).parents[2]
_KERNELS = "a2sb_trt_kernels"
_AUDIO_LIBRARIES = "soundfile", "soxr", "tinytag"
# As in CMakeLists.txt, but only for the sampler's kernels.
_FLAGS = "-std=c++17 -O2 -shared -fPIC -ffp-contract=off -fno-math-errno -fno-trapping-math"


def _is_missing(module: str) -> bool:
    return importlib.util.find_spec(module) is None


def _has_host_kernels() -> bool:
    return any(file.name.startswith("a2sb_host.") for file in resources.files(_KERNELS).iterdir())


def _compile_host_kernels(folder: Path) -> None:
    """Put a copy of the kernels' package in `folder`, with its library."""
    package = shutil.copytree(ROOT / "kernels" / _KERNELS, folder / _KERNELS)
    sources = [package / "library.cpp", *package.glob("spectral/*.cpp")]
    compiler = os.environ.get("CXX", "c++")
    command = [compiler, *_FLAGS.split(), "-I", package, *sources, "-o", package / "a2sb_host.so"]
    try:
        subprocess.run([str(word) for word in command], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"{compiler} cannot compile the host's kernels ({error}): install a2sb-trt first")


def make_importable(scratch: Path) -> None:
    if _is_missing("torch"):
        sys.exit("this needs torch: see docs/gpu.md")
    if _is_missing("a2sb_trt") or not _has_host_kernels():
        _compile_host_kernels(scratch)
        sys.modules.pop(_KERNELS, None)  # so that the copy is imported
        sys.path[:0] = [
            str(scratch),
            *(str(ROOT / part) for part in ("runtime", "export", "tools")),
        ]
    if any(map(_is_missing, _AUDIO_LIBRARIES)):
        # The package's __init__ imports the whole API. The engine stands alone, and reads no audio.
        spec = importlib.util.find_spec("a2sb_trt")
        assert spec
        sys.modules["a2sb_trt"] = importlib.util.module_from_spec(spec)
    if _is_missing("platformdirs"):  # it finds the user's cache, which the report does not use
        sys.modules["platformdirs"] = ModuleType("platformdirs")
