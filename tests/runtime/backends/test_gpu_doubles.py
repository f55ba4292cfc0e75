"""Holds the driver's double to the real module, so that passing against it means something."""

import inspect

import pytest
from cuda.bindings import driver as real

from a2sb_trt import BandwidthExtension, Options, Restorer
from a2sb_trt.common import trace
from a2sb_trt_tools.profile.recorder import Recorder
from tests.support.audio import music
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
