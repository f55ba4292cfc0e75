"""The kinds of damage that can be mended: one package each, behind `protocol.TypedTask`."""

from a2sb_trt.tasks.bandwidth import BandwidthExtension as BandwidthExtension
from a2sb_trt.tasks.inpainting import Inpainting as Inpainting
from a2sb_trt.tasks.options import ListFile as ListFile
from a2sb_trt.tasks.options import TaskOption as TaskOption
from a2sb_trt.tasks.protocol import Task as Task

# The registry, in the order in which a job runs them. One that changes the rate goes last.
TASKS: list[type[Task]] = [Inpainting, BandwidthExtension]
