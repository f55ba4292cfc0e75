"""The TensorRT back end, on cuda-python. Its modules, in the order in which to read them:

backend     loads a model, chooses the batch size, and takes batches
transfers   the life of a batch on the GPU: slots, streams and events
executor    runs the engines: execution contexts, scratch memory and CUDA graphs
engines     the experts' weights on the device
cache       plan files on disk
builder     from an ONNX graph to a plan
progress    the phases of a build, and stopping it
library     TensorRT 10, TensorRT 11 and TensorRT-RTX as one library, with errors as exceptions
timing      device times for the profiler
"""

from a2sb_trt.backends.tensorrt.backend import RESERVE_BYTES, EngineBuilder, TensorRTBackend
from a2sb_trt.backends.tensorrt.builder import LARGEST_BATCH
from a2sb_trt.backends.tensorrt.transfers import buffer_bytes

__all__ = ["LARGEST_BATCH", "RESERVE_BYTES", "EngineBuilder", "TensorRTBackend", "buffer_bytes"]
