"""The time of one window on the CPU, against another installation, in alternating rounds.

    python -m benchmarks.window OTHER_PYTHON [MODEL]

OTHER_PYTHON is the interpreter of an environment with another release or checkout. MODEL is a
folder; by default it is the one that `profile --model synthetic` builds. Each installation keeps
the model open in a process of its own, on OpenVINO in its default precision, and only one of them
computes at a time. For the full-size model, they need about 10 GB of memory together.
"""

import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from a2sb_trt.models.catalogue import cache_folder

_ROUNDS = 10
# For each line that it reads, it computes a window and prints the seconds.
_TIMER = """
import sys, time
from contextlib import closing
from pathlib import Path
from a2sb_trt.backends import Settings, parity
from a2sb_trt.backends.choice import open_backend
from a2sb_trt.models.manifest import read_model
x, t, _ = parity.sampler_probe(lambda x, _: x, (0.5, 0.5), 1)
_, backend = open_backend("openvino", read_model(Path(sys.argv[1])), Settings())
with closing(backend):
    evaluate = parity.evaluator(backend, 0)
    for _ in range(backend.depth):  # each inference request has its own warm-up
        evaluate(x, t)
    for _ in sys.stdin:
        started = time.perf_counter()
        evaluate(x, t)
        print(time.perf_counter() - started, flush=True)
"""


def _start(python: str, model: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [python, "-c", _TIMER, model.resolve()],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=tempfile.gettempdir(),  # so that nothing is imported from this checkout's root
        text=True,
    )


def _seconds(timer: subprocess.Popen[str]) -> float:
    assert timer.stdin and timer.stdout
    print(file=timer.stdin, flush=True)
    answer = timer.stdout.readline()
    if not answer:
        sys.exit("an installation could not compute the window")
    return float(answer)


def main(other: str, model: Path) -> None:
    pythons = {"other": other, "this": sys.executable}
    seconds: dict[str, list[float]] = {name: [] for name in pythons}
    with ExitStack() as stack:
        timers = {}
        for name, python in pythons.items():
            timers[name] = stack.enter_context(_start(python, model))
            _seconds(timers[name])  # which waits until it has loaded the model
        order = list(timers)
        for _ in range(_ROUNDS):
            for name in order:
                seconds[name].append(_seconds(timers[name]))
            order.reverse()

    for name, times in seconds.items():
        median = statistics.median(times)
        print(f"{name}: {median:.2f} s ({min(times):.2f} to {max(times):.2f})")
    rounds = zip(seconds["other"], seconds["this"], strict=True)
    ratios = [theirs / ours for theirs, ours in rounds]
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    print(f"speed, as the median of {_ROUNDS} rounds: {statistics.median(ratios):.2f}x ({spread})")


if __name__ == "__main__":
    folder = Path(sys.argv[2]) if len(sys.argv) > 2 else cache_folder() / "synthetic"
    main(sys.argv[1], folder)
