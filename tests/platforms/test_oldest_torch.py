"""The oldest torch that the `export` extra allows, from conda-forge: `make test-platforms`."""

import re

import pytest

from tests.platforms.test_foreign import HOME, PROJECT, run, run_tests
from tests.reference import synthetic
from tests.support.audio import ROOT

pytestmark = pytest.mark.platforms

# Exporting, our CPU kernels on those graphs, the torch back end, and training.
TESTS = """
    tests/export/test_build.py::test_graphs_have_a_dynamic_batch_and_one_t_for_each_window
    tests/export/test_build.py::test_a_folder_gives_its_checkpoints_back
    tests/export/test_build.py::test_openvino_hands_over_every_large_convolution_and_keeps_the_values
    tests/export/test_torch_backend.py::test_auto_takes_the_gpu_and_gives_the_audio_of_the_cpu
    tests/export/test_torch_devices.py::test_true_16_bits_agree_with_the_authors_float32
    tests/tools/train/test_train.py::test_training_lowers_the_validation_loss
"""


def test_the_oldest_torch(tmp_path):
    extra = " ".join(PROJECT["optional-dependencies"]["export"])
    [floor] = re.findall(r"\btorch>=(\d+\.\d+)\b", extra)
    folder = HOME / f"torch-{floor}"
    if not (folder / "conda-meta").exists():
        place = "--root-prefix", HOME / "conda-torch", "--prefix", folder
        channel = "--override-channels", "--channel=conda-forge", "--no-pyc"
        packages = "python=3.11", "pip", f"pytorch={floor}.0=cpu_generic*"
        run("micromamba", "create", "--yes", *place, *channel, *packages)
    python = folder / "bin" / "python"

    # With that torch named, pip must keep it, as it does for a user who has it.
    ours = f"{ROOT}[export]", f"torch=={floor}.0"
    for_tests = "pytest", "scipy", "hypothesis", "cuda-bindings"
    run(python, "-m", "pip", "install", "--no-compile", "--only-binary=:all:", *ours, *for_tests)
    assert run(python, "-c", "import torch; print(torch.__version__)").startswith(f"{floor}.0")

    synthetic.save_checkpoint("small", str(tmp_path / "small.ckpt"))
    build = python, "-m", "a2sb_trt_tools", "build", "--backend=torch", "--precision=fp16"
    for source in (["--model=lite", "--partitions=1"], ["--checkpoint", tmp_path / "small.ckpt"]):
        assert "agrees with torch" in run(*build, *source, "-o", tmp_path / "model")
    run_tests([python], TESTS, OMP_NUM_THREADS="1")
