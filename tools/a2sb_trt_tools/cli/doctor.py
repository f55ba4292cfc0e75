"""a2sb-trt doctor"""

from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import check_choices
from a2sb_trt.common import atomic
from a2sb_trt.common.destinations import Destinations
from a2sb_trt.models.catalogue import find_model
from a2sb_trt_tools.cli import model_options, side_files
from a2sb_trt_tools.doctor import Finding
from a2sb_trt_tools.doctor.inventory import inventory
from a2sb_trt_tools.doctor.self_test import self_test as run_checks
from a2sb_trt_tools.terminal import printable


def doctor(
    self_test: Annotated[
        bool, Option("--self-test", help="Also run the parity checks on this hardware.")
    ] = False,
    model: Annotated[str, Option(metavar="NAME|DIR", help="The model to test.")] = "auto",
    backend: Annotated[
        str, Option(metavar="NAME", help="By default, the fastest and any other on the GPU.")
    ] = "auto",
    device: model_options.Device = None,
    json_file: Annotated[
        Path | None, Option("--json", metavar="FILE", help="Write the findings as JSON.")
    ] = None,
    overwrite: model_options.Overwrite = False,
) -> None:
    """List what this machine has, and how to get what it lacks.

    \b
    a2sb-trt doctor --self-test
    """
    check_choices(backend, Settings(device=device))
    paths = Destinations(overwrite)
    paths.reads(model_options.model_files(model))
    paths.writes("--json", json_file, side_files.is_report)
    names = [] if backend == "auto" else [backend]
    checks = run_checks(find_model(model), names, device) if self_test else ()
    findings: list[Finding] = []
    for found in chain(inventory(device), checks):
        if not findings or findings[-1].section != found.section:
            print(found.section)
        print(printable(f"  {found.state:8}{found.name:22} {found.detail}"), flush=True)
        if found.fix:
            print(printable(f"{'':33}fix: {found.fix}"))
        findings.append(found)
    if json_file:
        atomic.write_json(json_file, {"findings": [asdict(found) for found in findings]})
    has_failed = any(found.state == "failed" for found in findings)
    raise typer.Exit(1 if has_failed else 0)
