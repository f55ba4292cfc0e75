"""The OpenVINO back end, which is the default on a CPU. Its modules, in reading order:

backend            compiles a model's experts, and takes batches
precisions         which precisions this CPU runs, and which is a model's default
branching          joins the experts into one graph, so that they share memory
cache              keeps compiled copies of `lite` on disk
fusion             hands a graph's large convolutions to our own kernels
attention_fusion   does the same for its attention blocks
patterns           reads and rewires a graph, for those two
operations         our kernels as OpenVINO operations
library            imports and starts OpenVINO
"""

from a2sb_trt.backends.openvino.backend import OpenVinoBackend
from a2sb_trt.backends.openvino.precisions import can_fuse, native_precisions, precisions_for

__all__ = ["OpenVinoBackend", "can_fuse", "native_precisions", "precisions_for"]
