"""Runs one target under atheris, for ten minutes and under a memory cap. Needs pip install atheris.

    python -m tests.fuzz.run NAME [libFuzzer's flags]

A target is a module in this folder with `seeds()`, which gives sound inputs, and `run(data)`, which
returns if the parser gave a result or a clear error.
"""

import gc
import importlib
import sys
import tempfile
from pathlib import Path
from types import FunctionType

LIMITS = ["-max_total_time=600", "-rss_limit_mb=1024", "-malloc_limit_mb=256", "-timeout=20"]


def main(name, *flags):
    import atheris

    target = importlib.import_module(f"tests.fuzz.{name}")
    seeds = target.seeds()
    for seed in seeds:
        target.run(seed)  # some modules are imported late
    # atheris.instrument_imports does not see through the loader of an editable install.
    for each in gc.get_objects():
        if type(each) is FunctionType and str(each.__module__).startswith("a2sb_trt"):
            atheris.instrument_func(each)
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([name, corpus, *LIMITS, "-print_final_stats=1", *flags], target.run)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
