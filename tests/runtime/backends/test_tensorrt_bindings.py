"""Holds our calls, and the double that takes them, to the real bindings of each TensorRT."""

import functools
import inspect
import re
from contextlib import closing

import numpy as np
import pytest
import tensorrt_rtx

from a2sb_trt.backends import Settings
from a2sb_trt.backends.tensorrt import TensorRTBackend
from a2sb_trt.models.manifest import read_model
from tests.support.gpu import bindings
from tests.support.gpu import tensorrt as double

pytestmark = pytest.mark.slow

examine = functools.cache(bindings.examine)
each_release = pytest.mark.parametrize(
    ("trt", "version"),
    [*(("tensorrt", version) for version in bindings.VERSIONS), ("tensorrt_rtx", None)],
    indirect=["trt"],
)
# What the bindings take for each type in a signature. Any other is one of their own classes.
ACCEPTED = {
    "bool": bool,
    "Buffer": bytes | memoryview,
    "buffer": bytes | memoryview,
    "Dims": tuple,
    "int": int,
    "list": list,
    "str": str,
    "SupportsInt": int,
    "tuple": tuple,
}


def real_classes(version):
    return examine(version)["classes"] if version else bindings.describe(tensorrt_rtx)


def members(trt):
    """The class, name and value of all that the double defines in TensorRT's place."""
    for kind in vars(trt).values():
        if isinstance(kind, type) and kind.__module__ == double.__name__:
            for name, member in list(vars(kind).items()):
                if name == "__init__" or not name.startswith("_"):
                    yield kind, name, member


def overloads(name, docstring):
    """For each of a method's signatures, the name and the type of each parameter after self."""
    signatures = re.findall(rf"{name}\(self: (.*)\) ->", docstring)
    return [re.findall(r", (\w+): (?:\w+\.|\w+::)*(\w+)", signature) for signature in signatures]


def fits(value, type_name, classes):
    if type_name in ACCEPTED:
        return isinstance(value, ACCEPTED[type_name])
    if hasattr(value, "__members__") and value.name not in classes[type_name]:
        return False  # this release's enumeration lacks that member
    return type_name in [kind.__name__ for kind in type(value).__mro__]


@each_release
def test_the_double_has_only_what_the_bindings_have(trt, version):
    classes = real_classes(version)
    assert set(double.SHARED_TYPES) <= classes.keys()
    assert "STRONGLY_TYPED" in classes["NetworkDefinitionCreationFlag"]
    checked = 0
    for kind, name, member in members(trt):
        docstring = classes[kind.__name__][name]
        if callable(member):
            ours = list(inspect.signature(member).parameters)[1:]
            theirs = [[each for each, _ in overload] for overload in overloads(name, docstring)]
            assert ours in theirs, f"{kind.__name__}.{name}"
            checked += 1
    assert checked >= 25


@each_release
def test_every_call_of_ours_fits_a_real_signature(trt, version, toy_models, monkeypatch):
    classes = real_classes(version)
    uncalled = set()

    def checking(kind, name, method):
        uncalled.add(name)

        def call(self, *arguments, **keywords):
            uncalled.discard(name)
            values = inspect.signature(method).bind(self, *arguments, **keywords).args[1:]
            assert any(
                all(
                    fits(v, type_name, classes)
                    for v, (_, type_name) in zip(values, each, strict=True)
                )
                for each in overloads(name, classes[kind.__name__][name])
                if len(each) == len(values)
            ), (kind.__name__, name, values)
            return method(self, *arguments, **keywords)

        return call

    def set_attribute(self, name, value):
        assert name.startswith("_") or name in classes[type(self).__name__], name
        object.__setattr__(self, name, value)

    for kind, name, member in members(trt):
        monkeypatch.setattr(kind, "__setattr__", set_attribute)
        if callable(member):
            monkeypatch.setattr(kind, name, checking(kind, name, member))

    block = np.zeros((3, 1024, 128), np.float32)
    for _ in range(2):  # the second time finds what the first has cached
        with closing(TensorRTBackend(read_model(toy_models[1]), Settings(batch=1))) as backend:
            assert backend.layer_seconds((block, block), np.float32([1]))
    timing_cache = {"create_timing_cache", "get_timing_cache", "set_timing_cache"}
    # The real TensorRT-RTX builder takes our calls for Turing in the tests of its engines.
    assert uncalled == ({"set_flag"} if version else timing_cache | {"set_compute_capability"})


@pytest.mark.parametrize("version", bindings.VERSIONS)
def test_our_code_on_the_real_bindings(version):
    found = examine(version)
    assert found["version"] == version
    assert found["constructors"] == [f"TypeError: {double.NO_OBJECT}"] * 2
    assert found["build"].startswith("DeviceError: TensorRT could not start its builder")
    assert "TensorRT could not go on (the reason)" in found["logged"]
    assert found["goes on"] == [True, False]
    assert found["layers"] == {"a layer": 0.5}
