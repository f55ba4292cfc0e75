"""Importing OpenVINO."""

import sys
from types import ModuleType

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
