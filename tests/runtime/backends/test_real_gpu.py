"""The parity tests on a real GPU: pytest -m gpu"""

import pytest

from tests.support.audio import REFERENCE, bwe_vector_db, inpaint_vector_db, read

pytestmark = pytest.mark.gpu


@pytest.mark.parametrize(("precision", "least_db"), [("fp32", 80), ("fp16", 40)])
@pytest.mark.parametrize("backend", ["tensorrt", "onnxruntime", "torch"])
def test_the_reference_vectors(cli, checkpoints, tmp_path, backend, precision, least_db):
    chosen = f"--backend {backend} --precision {precision} --device 0"
    built = cli("build -o m", chosen, *(f"--checkpoint={checkpoints[salt]}" for salt in "ab"))
    assert built.status == 0, built.err
    fixed = "--model m --steps 6 --seed 7 --subtype FLOAT -o out.wav --overwrite --task"
    tasks = {"bwe --cutoff 4k": bwe_vector_db, "inpaint --gap 2:2.3": inpaint_vector_db}
    for task, measure in tasks.items():
        result = cli("restore", REFERENCE / "input.flac", chosen, fixed, task)
        assert result.status == 0, result.err
        assert measure(read(tmp_path / "out.wav")) >= least_db


def test_the_self_test(cli):
    result = cli("doctor --self-test --device 0")
    assert result.status == 0, result.out
