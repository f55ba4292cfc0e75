import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import benchmarks.gpu
from benchmarks.gpu import checkout

_MINUTES = 4.5  # which leaves time to stop within five


def main() -> int:
    started = time.monotonic()
    parser = argparse.ArgumentParser(
        "python -m benchmarks.gpu", description=str(benchmarks.gpu.__doc__).splitlines()[0]
    )
    parser.add_argument("--device", help="N, cuda:N, mps or cpu; by default the first GPU, if any")
    parser.add_argument("--size", choices=["full", "small"], default="full", help="of the network")
    parser.add_argument("--minutes", type=float, default=_MINUTES, help="when to stop")
    asked = parser.parse_args()
    # A library that is loaded cannot be deleted on Windows.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        checkout.make_importable(Path(name))
        from benchmarks.gpu.report import report

        seconds_left = started + 60 * asked.minutes - time.monotonic()
        return report(asked.device, asked.size, Path(name), seconds_left)


if __name__ == "__main__":
    status = main()
    from a2sb_trt.common import stoppable

    if stoppable.is_any_running():  # a TensorRT build that was stopped, whose step may take minutes
        os._exit(status)
    sys.exit(status)
