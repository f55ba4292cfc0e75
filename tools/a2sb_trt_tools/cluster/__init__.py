"""Restoring on many GPUs or machines, with Ray."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import auto_device, check_choices
from a2sb_trt.backends.devices import Device, names_a_gpu
from a2sb_trt.errors import A2SBError, InputError, first_line
from a2sb_trt.models import catalogue
from a2sb_trt_tools.cluster.connection import joined_ray, local_ray

if TYPE_CHECKING:
    from a2sb_trt_tools.cluster.restoring import PoolRestorer


@contextmanager
def open_workers(
    workers: int | None,
    address: str | None,
    model: str,
    *,
    backend: str,
    precision: str,
    batch: int | None,
    device: Device,
) -> Iterator["PoolRestorer"]:
    """Start workers on the cluster at `address`, or without one on a private local Ray."""
    settings = Settings(precision, batch, device)
    check_choices(backend, settings)
    if names_a_gpu(settings.device):
        variables = "CUDA_VISIBLE_DEVICES, or HIP_VISIBLE_DEVICES for AMD's"
        raise InputError(f"each worker gets a GPU: leave out --device, and choose by {variables}")
    if model not in ("auto", "lite", *catalogue.PUBLISHED):  # each node finds those for itself
        model = os.fspath(catalogue.find_model(model).folder.absolute())
    if backend == "auto":  # so that workers which will not use a GPU get cores instead
        with suppress(InputError):  # the model may be built on the other nodes only
            settings = replace(settings, device=auto_device(catalogue.find_model(model), settings))
    with local_ray(workers or 1) if address is None else joined_ray(address):
        from ray.exceptions import RayError

        from a2sb_trt_tools.cluster.pool import Pool
        from a2sb_trt_tools.cluster.restoring import PoolRestorer

        try:
            yield PoolRestorer(Pool(workers, model, backend, settings))
        except RayError as error:
            raise A2SBError(
                f"Ray failed ({first_line(error)}): the same command resumes"
            ) from error
