"""The whole road, from checkpoints to a file, against the authors' own outputs."""

import pytest

from a2sb_trt.backends.openvino import native_precisions
from tests.support.audio import REFERENCE, bwe_vector_db, inpaint_vector_db, read

pytestmark = pytest.mark.slow

TASKS = {"bwe --cutoff 4000": bwe_vector_db, "inpaint --gap 2:2.3": inpaint_vector_db}


@pytest.fixture
def agreement(cli, two_experts, tmp_path):
    def measure(task, flags):
        fixed = "--steps 6 --seed 7 --subtype FLOAT -o out.wav --task"
        result = cli(
            "restore", REFERENCE / "input.flac", "--model", two_experts, fixed, task, flags
        )
        assert result.status == 0, result.err
        found = TASKS[task](read(tmp_path / "out.wav"))
        print(f"{task} {flags}: {found:.1f} dB")
        return found

    return measure


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("backend", ["openvino --batch 2", "onnxruntime", "torch"])
def test_float32(agreement, backend, task):
    assert agreement(task, f"--precision fp32 --backend {backend}") >= 80


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(("precision", "least_db"), [("int16", 35), ("bf16", 25)])
def test_sixteen_bits(agreement, task, precision, least_db):
    if precision not in native_precisions():
        pytest.skip(f"this CPU has no {precision}")
    assert least_db <= agreement(task, f"--backend openvino --precision {precision}") < 80
