"""Restore lost high frequencies and dropouts in music. These names are the whole public API."""

import sys

from a2sb_trt.checks import OUTPUT_EXTENSIONS, FileInfo, check_format, check_job, inspect_file
from a2sb_trt.errors import (
    A2SBError,
    CancelledError,
    InputError,
    OutputBusyError,
    OutputExistsError,
)
from a2sb_trt.models import manifest as model
from a2sb_trt.options import Options
from a2sb_trt.recording import Recording
from a2sb_trt.report import Estimate, Progress, Report
from a2sb_trt.restorer import Restorer
from a2sb_trt.sampler import bridge, wavefront
from a2sb_trt.tasks import BandwidthExtension, Inpainting

# Back ends written for release 0.2.0 import these modules from here.
sys.modules["a2sb_trt.bridge"] = bridge
sys.modules["a2sb_trt.model"] = model
sys.modules["a2sb_trt.wavefront"] = wavefront

__all__ = [
    "OUTPUT_EXTENSIONS",
    "A2SBError",
    "BandwidthExtension",
    "CancelledError",
    "Estimate",
    "FileInfo",
    "Inpainting",
    "InputError",
    "Options",
    "OutputBusyError",
    "OutputExistsError",
    "Progress",
    "Recording",
    "Report",
    "Restorer",
    "check_format",
    "check_job",
    "inspect_file",
]
