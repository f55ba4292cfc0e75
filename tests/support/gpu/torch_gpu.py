"""A double of torch's GPUs, whose tensors stay on the CPU.

Work on a CUDA stream waits there until the host asks for something that depends on it, and its
result is NaN until then. So a missing wait gives wrong audio, as it might on a GPU.
"""

from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import torch

from a2sb_trt.backends import gpus
from a2sb_trt.common import system
from a2sb_trt_export import graph
from a2sb_trt_export.networks import loading
from a2sb_trt_export.networks.network import TorchNetwork
from tests.support import toy
from tests.support.gpu import driver

_to = torch.Tensor.to
_copy = torch.Tensor.copy_
_cat = torch.cat
_empty = torch.empty
_call = TorchNetwork.__call__


class ToyTwin(TorchNetwork):
    """An expert of the toy model, in torch."""

    def __init__(self, expert):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.tensor(toy.gain(expert)))
        self.register_buffer("ramp", torch.tensor(toy.RAMP))

    def heavy_parts(self):
        return [self]

    def forward(self, x, t):
        return x.flip(3) * (t[:, None, None, None] * self.gain) + x + self.ramp


def load_toy_twins(monkeypatch):
    """The toy model has no checkpoints, from which the torch back end makes its networks."""
    monkeypatch.setattr(graph, "recover_checkpoint", lambda model, expert: expert)
    monkeypatch.setattr(loading, "load_network", lambda expert, name: ToyTwin(expert))


class TorchGpus:
    def __init__(self, maker, monkeypatch, tmp_path):
        self.names = [f"{maker} A"] if maker == gpus.APPLE else [f"{maker} A", f"{maker} B"]
        self.free_bytes = 8e9
        self.most_windows = 99  # a larger batch runs out of memory
        self.fault = None  # changes eps, or raises
        self.without_wait = None  # "stream 1", "stream 2" or "host"
        self.batches = []
        self.devices = set()  # to which tensors were sent
        self.streams = []
        self._current = None
        self._install(maker, monkeypatch, tmp_path)

    def _install(self, maker, monkeypatch, tmp_path):
        patch = monkeypatch.setattr
        patch(system, "is_apple_silicon", lambda: maker == gpus.APPLE)
        patch(torch.version, "cuda", "12.6" if maker == gpus.NVIDIA else None)
        patch(torch.version, "hip", "6.4" if maker == gpus.AMD else None)
        drivers_file = tmp_path / "driver" / "gpu"
        drivers_file.parent.mkdir()
        drivers_file.touch()
        if maker == gpus.AMD:
            patch(gpus, "AMD_DRIVER_FILE", drivers_file)
        if maker == gpus.NVIDIA:
            patch(gpus, "DRIVER_FILES", drivers_file.parent)

        patch(torch.Tensor, "to", lambda *words, **flags: self._to(*words, **flags))
        patch(torch.Tensor, "copy_", lambda *words, **flags: self._copy(*words, **flags))
        patch(TorchNetwork, "__call__", lambda *words: self._evaluate(*words))
        patch(torch, "cat", self._cat)
        patch(torch, "empty", lambda *shape, pin_memory=False, **flags: _empty(*shape, **flags))
        if maker == gpus.APPLE:
            patch(torch.backends.mps, "is_available", lambda: bool(self.names))
            patch(torch.backends.mps, "is_macos_or_newer", lambda major, minor: major <= 13)
            patch(torch.backends.mps, "get_name", lambda: self.names[0], raising=False)
            patch(torch.mps, "recommended_max_memory", lambda: 2**34)
            patch(torch.mps, "driver_allocated_memory", lambda: 2**34 - self.free_bytes)
            patch(torch.mps, "empty_cache", lambda: None)
            return
        patch(torch.cuda, "device_count", lambda: len(self.names))
        patch(torch.cuda, "get_device_properties", self._properties)
        patch(torch.cuda, "mem_get_info", lambda index: (self.free_bytes, 2**34))
        patch(torch.cuda, "device", lambda device: nullcontext())
        patch(torch.cuda, "synchronize", lambda device: [each.mark()() for each in self.streams])
        patch(torch.cuda, "stream", self._on_stream)
        patch(torch.cuda, "Stream", self._new_stream)
        patch(torch.cuda, "Event", self._new_event)

    def _properties(self, index):
        return SimpleNamespace(name=self.names[index], major=8 - index, minor=0, total_memory=2**34)

    def _new_stream(self, device):
        stream = driver.Stream()
        name = f"stream {len(self.streams) % 3}"
        self.streams.append(stream)

        def wait_stream(other):
            if self.without_wait != name:
                stream.put(other.mark())

        stream.wait_stream = wait_stream
        return stream

    def _new_event(self, blocking):
        marks = []

        def synchronize():
            if marks and self.without_wait != "host":
                marks[-1]()

        return SimpleNamespace(record=lambda on: marks.append(on.mark()), synchronize=synchronize)

    @contextmanager
    def _on_stream(self, stream):
        self._current = stream
        try:
            yield
        finally:
            self._current = None

    def _later(self, result, compute):
        """Queue the filling of `result` on the current stream."""
        self._current.put(torch.inference_mode()(lambda: _copy(result, compute())))
        return result

    def _to(self, tensor, *words, **flags):
        if not words or not isinstance(words[0], str | torch.device):
            return _to(tensor, *words, **flags)
        device = torch.device(words[0])
        if device.type in ("cuda", "mps"):
            self.devices.add(str(device))
            device = torch.device("cpu")
        if self._current and flags.get("non_blocking"):
            return self._later(torch.full_like(tensor, torch.nan), lambda: tensor)
        return _to(tensor, device, *words[1:], **flags)

    def _copy(self, tensor, source, non_blocking=False):
        if self._current and non_blocking:
            return self._later(tensor, lambda: source)
        return _copy(tensor, source)

    def _cat(self, tensors, *words, **flags):
        joined = _cat(tensors, *words, **flags)
        if self._current and torch.is_inference_mode_enabled():
            return self._later(joined, lambda: _cat(tensors, *words, **flags))
        return joined

    def _evaluate(self, network, x, t):
        if torch.compiler.is_exporting():  # asking for its length would fix the batch size
            return _call(network, x, t)
        if len(x) > self.most_windows:
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
        self.batches.append(len(x))

        def compute():
            eps = _call(network, x, t)
            return self.fault(eps) if self.fault else eps

        if self._current:
            return self._later(torch.full_like(x, torch.nan), compute)
        return compute()
