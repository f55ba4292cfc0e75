"""Compares samplers on a model that can tell them apart, by the rule that `tune` goes by.

    python -m benchmarks.samplers MODEL MUSIC [FILES]

MODEL is a folder from benchmarks/bridge_network.py, or the published weights. FILES recordings are
taken evenly from MUSIC, and each gives an excerpt.
"""

import sys
from contextlib import closing
from pathlib import Path

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import open_backend
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.models.catalogue import find_model
from a2sb_trt.sampler.solvers import FAST_SOLVER, PAPER_SOLVER, Sampler
from a2sb_trt_tools.tune.excerpts import excerpts_of, music_files
from a2sb_trt_tools.tune.search import DAMAGE, Search, cheapest
from a2sb_trt_tools.tune.show import outcome_table
from a2sb_trt_tools.tune.trials import Engine

_SAMPLERS = [
    *(Sampler(PAPER_SOLVER, steps) for steps in (12, 7)),
    *(Sampler(FAST_SOLVER, steps) for steps in (9, 8, 7, 4)),
]


def main(name: str, music: Path, count: int) -> None:
    excerpts = excerpts_of(music_files(music, count))
    model = find_model(name)
    _, backend = open_backend("auto", model, Settings())
    with closing(backend):
        engine = Engine(backend, backend.kernels, Monitor())
        for task, damage in DAMAGE.items():
            search = Search(model, [damage(excerpt) for excerpt in excerpts])
            outcomes = list(search.outcomes(engine, _SAMPLERS))
            print(*outcome_table(task, outcomes), sep="\n")
            print(f"the cheapest that matches: {cheapest(outcomes)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]) if len(sys.argv) > 3 else 4)
