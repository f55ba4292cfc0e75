"""Restore lost high frequencies and dropouts in music. These names are the whole public API."""

import sys

from a2sb_trt.errors import A2SBError, CancelledError, InputError
from a2sb_trt.models import manifest as model
from a2sb_trt.options import Options
from a2sb_trt.recording import Recording
from a2sb_trt.report import Estimate, Progress, Report
from a2sb_trt.restorer import Restorer
from a2sb_trt.sampler import bridge, wavefront
from a2sb_trt.tasks import BandwidthExtension, Inpainting

# Back ends written for release 0.2.0 import these modules from here.
for _name, _module in {"bridge": bridge, "model": model, "wavefront": wavefront}.items():
    sys.modules[f"{__name__}.{_name}"] = _module

__all__ = [
    "A2SBError",
    "BandwidthExtension",
    "CancelledError",
    "Estimate",
    "Inpainting",
    "InputError",
    "Options",
    "Progress",
    "Recording",
    "Report",
    "Restorer",
]
