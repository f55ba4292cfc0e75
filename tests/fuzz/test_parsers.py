"""Each parser of ours, on seeded mutations of sound inputs. `run.py` searches for longer."""

import importlib
import random
import tracemalloc
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

TARGETS = {path.stem for path in Path(__file__).parent.glob("*.py")} - {"run", "test_parsers"}
EXTREMES = [b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", b"-1", b"1e999"]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        # Headers come first, so early bytes are changed more often.
        at = int(len(data) * rng.random() ** 2)
        other = rng.randint(0, len(data))
        new = rng.choice([rng.randbytes(1), rng.choice(EXTREMES), data[other : other + 40], b""])
        data[at : at + rng.choice([len(new), len(new), 0, 8])] = new
    return bytes(data[: rng.randint(0, len(data))] if rng.random() < 0.1 else data)


@pytest.mark.parametrize("name", sorted(TARGETS))
def test_a_result_or_a_clear_error_and_no_large_allocation(name):
    target = importlib.import_module(f"tests.fuzz.{name}")
    rng = random.Random(name)
    seeds = target.seeds()
    tracemalloc.start()
    try:
        for data in [*seeds, *(mutated(rng.choice(seeds), rng) for _ in range(400))]:
            target.run(data)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
