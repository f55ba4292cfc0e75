"""The precisions that this CPU runs, and the order in which to prefer them."""

from a2sb_trt.backends.openvino.library import new_core
from a2sb_trt.models.manifest import Model
from a2sb_trt_kernels.x86 import processor


def native_precisions() -> list[str]:
    """Those that this CPU runs; the fastest first, for a network of the published kind."""
    capabilities = new_core().get_property("CPU", "OPTIMIZATION_CAPABILITIES")
    names = [name for name in ("bf16", "fp32", "fp16") if name.upper() in capabilities]
    if not processor.instruction_sets():  # our kernels do not run here, so there is no int16
        return names
    if not processor.has_bfloat16_products():  # some list bf16, and only convert it
        names = _float32_first(names)
    if processor.has_matrix_unit():  # only OpenVINO's bf16 on AMX is faster than our int16
        names.insert(1, "int16")
    else:
        names.insert(0, "int16")
    return names


def multiplies_bfloat16() -> bool:
    """Whether this CPU, of whatever kind, multiplies bfloat16 faster than float32."""
    names = native_precisions()
    return "bf16" in names and names.index("bf16") < names.index("fp32")


def precisions_for(model: Model) -> list[str]:
    """Those that can run the model here, with the default first."""
    names = native_precisions()
    # Our int16 kernels replace the layers of the published network, in a float32 graph.
    if model.precision != "fp32" or not model.published_architecture:
        names = [name for name in names if name != "int16"]
    if not model.published_architecture:  # lite places its bands more finely than 16 bits can
        names = _float32_first(names)
    return names


def can_fuse(precision: str) -> bool:
    """Whether our kernels take over a graph's large layers, in that precision on this CPU."""
    if precision in ("fp32", "int16"):
        return bool(processor.instruction_sets())
    has_dot_products = "avx512" in processor.instruction_sets(narrow=True)
    return has_dot_products and not processor.has_matrix_unit()


def _float32_first(names: list[str]) -> list[str]:
    float32 = [name for name in names if name == "fp32"]
    others = [name for name in names if name != "fp32"]
    return float32 + others
