"""Holds the doubles to the real modules, so that passing against them means something."""

import inspect
import re

import pytest
import tensorrt_rtx
from cuda.bindings import driver as real

from a2sb_trt import BandwidthExtension, Options, Restorer
from a2sb_trt.common import trace
from a2sb_trt_tools.profile.recorder import Recorder
from tests.support.audio import music
from tests.support.gpu import tensorrt
from tests.support.gpu.driver import Driver

FUNCTIONS = [name for name in vars(Driver) if name.startswith("cu")]


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def test_the_drivers_functions_have_the_real_parameters():
    for name in FUNCTIONS:
        assert parameters(getattr(Driver, name)) == parameters(getattr(real, name)), name


def test_the_real_bindings_accept_our_arguments(no_gpu, trt, gpu, toy_models, monkeypatch):
    """They convert every argument before they look for the driver, which is not there."""
    called = set()

    def also_real(name, function):
        def call(*arguments):
            if name not in called:
                called.add(name)
                with pytest.raises(RuntimeError):
                    getattr(real, name)(*arguments)
            return function(*arguments)

        return call

    with pytest.raises(TypeError):
        real.cuStreamSynchronize("not a stream")
    for name in FUNCTIONS:
        monkeypatch.setattr(gpu, name, also_real(name, getattr(gpu, name)))
    monkeypatch.setattr(trace, "listener", Recorder())
    with Restorer(toy_models[1], backend="tensorrt") as restorer:
        audio = music(9 * 65536 + 999)  # a full batch
        restorer.restore_array(audio, 44100, BandwidthExtension(4000), Options(steps=2))
    assert called == set(FUNCTIONS)


def test_tensorrts_methods_have_the_real_parameters():
    double = tensorrt.module("tensorrt", None)
    checked = 0
    for kind in vars(double).values():
        if not isinstance(kind, type) or kind.__module__ != tensorrt.__name__:
            continue
        for name, member in vars(kind).items():
            if name.startswith("_") and name != "__init__":
                continue
            original = getattr(getattr(tensorrt_rtx, kind.__name__), name)
            if callable(member):
                overloads = re.findall(rf"{name}\((self: .*)\) ->", original.__doc__)
                names = [re.findall(r", (\w+): ", overload) for overload in overloads]
                assert parameters(member) in names, f"{kind.__name__}.{name}"
                checked += 1
    assert checked > 25
