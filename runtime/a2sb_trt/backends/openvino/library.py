"""Importing and starting OpenVINO."""

import sys
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any

_CONVERTER = "openvino.tools.ovc"


def import_openvino() -> ModuleType:
    """Import it without its model converter, whose import starts telemetry."""
    hidden = _CONVERTER not in sys.modules
    if hidden:
        # A None there makes the import fail, and OpenVINO then carries on without the converter.
        sys.modules[_CONVERTER] = None  # type: ignore[assignment]
    try:
        import openvino
    finally:
        if hidden:
            del sys.modules[_CONVERTER]
    module: ModuleType = openvino
    return module


def new_core() -> Any:
    """A Core whose CPU plug-in was loaded in a thread that has since ended.

    On Linux the plug-in gives the thread that loads it a stack for signal handlers. Unless Cores
    are freed in that thread and in reverse order, it is left with a stack that is no longer mapped,
    and the next signal that Python handles there, such as Ctrl-C, is a segmentation fault.
    """
    core = import_openvino().Core()
    with ThreadPoolExecutor(max_workers=1) as thread:
        thread.submit(core.get_property, "CPU", "FULL_DEVICE_NAME").result()
    return core
