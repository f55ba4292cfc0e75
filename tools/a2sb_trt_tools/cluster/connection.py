"""Starting a private Ray or joining a cluster, and sharing its resources among workers."""

import logging
import os
import secrets
import socket
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from a2sb_trt.common.system import core_count
from a2sb_trt.errors import A2SBError, InputError, first_line, needs_extra

_CONNECT_SECONDS = 10
_QUIET: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.CRITICAL}


class Shares(NamedTuple):
    workers: int
    cores: int  # for each
    gpus: int


@contextmanager
def local_ray(workers: int) -> Iterator[None]:
    """It listens on loopback only, and only this process and its children hold its token."""
    if sys.modules.get("ray"):
        raise A2SBError("Ray was imported before it could be kept on loopback: use --cluster")
    os.environ.update(
        RAY_USAGE_STATS_ENABLED="0",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",  # on every system, this means loopback
        RAY_AUTH_MODE="token",
        RAY_AUTH_TOKEN=secrets.token_hex(32),
    )
    with needs_extra("ray", "--workers"):
        import ray
    from unittest import mock

    # With the dashboard and usage statistics both off, Ray still starts the dashboard's process,
    # which then asks the cloud providers' metadata addresses where it is. No option stops that.
    try:
        with mock.patch("ray._private.node.Node.start_api_server"):
            ray.init(
                "local", num_cpus=max(core_count(), workers), include_dashboard=False, **_QUIET
            )
    except Exception as error:  # Ray raises many kinds, the bare one among them
        raise A2SBError(f"Ray did not start: {first_line(error)}") from error
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def joined_ray(address: str) -> Iterator[None]:
    if address in ("", "local"):
        raise InputError("--cluster needs HOST:PORT or auto: for this machine alone, use --workers")
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    with needs_extra("ray", "--cluster"):
        import ray
    _check_reachable(address)
    try:
        ray.init(address, **_QUIET)
    except Exception as error:
        raise InputError(
            f"the cluster at {address} cannot be joined ({first_line(error)}): see ray status"
        ) from error
    try:
        yield
    finally:
        ray.shutdown()


def _check_reachable(address: str) -> None:
    """Ray itself keeps trying a wrong address for many minutes."""
    if address == "auto":
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not parts.hostname or not parts.port:
            raise ValueError("it is not HOST:PORT")
        socket.create_connection((parts.hostname, parts.port), _CONNECT_SECONDS).close()
    except (OSError, ValueError) as error:
        raise InputError(
            f"no cluster answers at {address} ({first_line(error)}): give the address "
            "that ray start --head printed"
        ) from error


def share_out(nodes: Sequence[Mapping[str, float]], workers: int | None, gpu: bool) -> Shares:
    """From each node's resources. By default, one worker for each GPU, or else for each node."""
    gpus = int(sum(node.get("GPU", 0) for node in nodes)) if gpu else 0
    if gpus:
        workers = workers or gpus
        if workers > gpus:
            raise InputError(f"there are {gpus} GPUs: use --workers {gpus}, or --device cpu")
        return Shares(workers, cores=0, gpus=1)
    cores = [int(node.get("CPU", 0)) for node in nodes]
    nodes_with_cores = len([count for count in cores if count > 0])
    workers = workers or max(nodes_with_cores, 1)
    # The largest share with which they all fit, since a worker cannot span two nodes.
    for share in range(max(cores), 0, -1):
        if sum(count // share for count in cores) >= workers:
            return Shares(workers, cores=share, gpus=0)
    raise InputError(f"the cluster has {sum(cores)} cores, too few for --workers {workers}")
