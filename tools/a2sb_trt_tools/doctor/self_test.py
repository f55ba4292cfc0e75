"""The parity checks, on this machine's own hardware."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from a2sb_trt.backends import Backend, Settings, parity
from a2sb_trt.backends.choice import capabilities, device_for, fastest_first, gpu_of, open_backend
from a2sb_trt.backends.devices import Device
from a2sb_trt.backends.gate import gate_backend
from a2sb_trt.backends.openvino import can_fuse
from a2sb_trt.errors import A2SBError
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler import bridge
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.interface import FFT, HANN, HOP, ROWS, Floats, Kernels, Position
from a2sb_trt_kernels.spectral.host import HostKernels
from a2sb_trt_tools.doctor import Finding

_FRAMES = 45  # not a multiple of any kernel's group of frames, so that the remainder is tested
_CONTEXT_FRAMES = 9  # that are said to lie on each side of those synthesised
_SECTION = "self-test"


def kernel_scores(kernels: Kernels) -> dict[str, float]:
    """Each kernel's agreement in dB: analysis against numpy's FFT, others against plain C++."""
    audio = parity.plucked_notes((_FRAMES - 1) * HOP + FFT)
    frames = np.lib.stride_tricks.sliding_window_view(audio.astype(float), FFT)[::HOP]
    bins = np.fft.rfft(frames * HANN).T[1:]
    known = kernels.analyse(audio)
    expected = np.stack([bins.real, bins.imag]).astype(np.float32)
    # A compressed magnitude to the fourth power, times the cosine and the sine, is the bin.
    analysed = known[0] ** 4 * known[1:]

    mask = np.linspace(0, ROWS, _FRAMES).astype(np.int32)
    random = np.random.default_rng(0)
    x, left_eps, right_eps = random.standard_normal((3, *known.shape), np.float32)
    move = bridge.move_between(0.6, 0.5, 3)
    position = Position(2**63 + 1, 1, 999)  # with a seed that needs all 64 bits

    def step(each: Kernels) -> Floats:
        return each.step(move, position, x, (left_eps, right_eps), known, mask)

    def synthesis(each: Kernels) -> Floats:
        samples, _ = each.synthesise(x, known, mask, _CONTEXT_FRAMES, _CONTEXT_FRAMES)
        return samples

    plain = HostKernels("baseline")
    return {
        "analysis": parity.agreement_db(expected, analysed),
        "step": parity.agreement_db(step(plain), step(kernels)),
        "synthesis": parity.agreement_db(synthesis(plain), synthesis(kernels)),
    }


def _check(name: str, backend: Backend, model: Model, gpu: Gpu | None) -> Iterator[Finding]:
    scores = kernel_scores(backend.kernels)
    least = parity.LEAST_DB["fp32"]
    detail = ", ".join(f"{kernel} {db:.0f} dB" for kernel, db in scores.items())
    if all(db >= least for db in scores.values()):
        yield Finding(_SECTION, f"{name} kernels", "ok", detail)
    else:
        fix = f"each needs {least:.0f} dB, so please report this as a fault"
        yield Finding(_SECTION, f"{name} kernels", "failed", detail, fix)
    is_the_reference = name == "openvino" and backend.precision == "fp32" and not can_fuse("fp32")
    if is_the_reference:
        return
    for expert in range(len(model.experts)):
        db = gate_backend(backend, backend.precision, model, expert, gpu)
        detail = f"{model.name} in {backend.precision} agrees with float32 at {db:.1f} dB"
        yield Finding(_SECTION, f"{name} expert {expert + 1}", "ok", detail)


def self_test(model: Model, names: list[str], device: Device) -> Iterator[Finding]:
    """Check the named back ends; by default, the fastest and any other on the GPU."""
    fastest, *others = fastest_first(device)
    on_gpus = [name for name in others if capabilities(name).supports_gpus]
    for name in names or [fastest, *on_gpus]:
        try:
            settings = Settings(device=device_for(name, device))
            _, backend = open_backend(name, model, settings)
            with closing(backend):
                yield from _check(name, backend, model, gpu_of(name, device))
        except A2SBError as error:
            yield Finding(_SECTION, name, "failed", str(error))
