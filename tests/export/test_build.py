import json
import shutil
from contextlib import closing

import numpy as np
import onnx
import pytest
import torch

from a2sb_trt.backends import Settings
from a2sb_trt.backends.openvino import OpenVinoBackend, can_fuse
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import read_model
from a2sb_trt_export import experts
from a2sb_trt_export.checkpoint import read_checkpoint, write_checkpoint
from a2sb_trt_export.graph import recover_checkpoint
from a2sb_trt_export.networks.loading import evaluator, load_network
from tests.reference import synthetic
from tests.support import oracle
from tests.support.audio import band, db, music, read, write


def test_graphs_have_a_dynamic_batch_and_one_t_for_each_window(two_experts):
    graph = onnx.load(two_experts / "expert-0.onnx", load_external_data=False).graph
    shapes = {
        value.name: [dim.dim_param or dim.dim_value for dim in value.type.tensor_type.shape.dim]
        for value in (*graph.input, *graph.output)
    }
    assert shapes == {"x": ["batch", 3, 1024, 256], "t": ["batch"], "eps": ["batch", 3, 1024, 256]}
    assert b".py" not in (two_experts / "expert-0.onnx").read_bytes()


def test_a_folder_gives_its_checkpoints_back(two_experts, checkpoints):
    model = read_model(two_experts)
    assert model.default_steps == 25
    expected = read_checkpoint(checkpoints["b"]).tensors
    torch.testing.assert_close(recover_checkpoint(model, 1).tensors, expected, rtol=0, atol=0)
    assert sum(model.experts[1].files.values()) < 1.1 * checkpoints["b"].stat().st_size


def test_four_experts_a_64_bit_seed_and_an_odd_length(cli, checkpoints, tmp_path):
    flags = [part for salt in "abcd" for part in ("--checkpoint", checkpoints[salt])]
    assert cli("build --backend openvino -o four", *flags).status == 0
    audio, seed = music(70_001), 2**64 - 59
    write(tmp_path / "a.wav", audio, subtype="FLOAT")
    options = f"--cutoff 4000 --steps 8 --seed {seed} --backend openvino --precision fp32"
    assert cli("restore a.wav --task bwe --model four", options).status == 0

    networks = [evaluator(load_network(read_checkpoint(checkpoints[s]), s)) for s in "abcd"]
    expected = oracle.extend(audio, 4000, networks, 8, seed)
    agreement = db(band(expected, 4200), band(read(tmp_path / "a.restored.wav"), 4200))
    print(f"{agreement:.1f} dB")
    assert agreement >= 80


def test_two_experts_serve_four_ranges_and_are_stored_once(cli, two_experts, tmp_path):
    result = cli("build --backend openvino --partitions 4 -o four --model", two_experts)
    assert "4 t ranges are served by 2 experts" in result.err
    partitions = json.loads((tmp_path / "four/manifest.json").read_text())["partitions"]
    assert [entry["expert"] for entry in partitions] == [0, 0, 1, 1]
    np.testing.assert_allclose(
        [entry["t"][1] for entry in partitions], [0.39685, 0.5, 0.60315, 1], atol=1e-5
    )
    assert len(list(tmp_path.glob("four/*.onnx"))) == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--model a2sb --partitions 1", "use --partitions 2 or 4"),
        ("--model lite --partitions 3", "use --partitions 1 or 2 or 4"),
        ("--checkpoint a --checkpoint b --checkpoint c", "give 1, 2 or 4"),
        ("--model lite --checkpoint a", "not both"),
        ("--model nothing", "there is no model nothing"),
        ("--backend abacus", "there is no back end abacus"),
    ],
)
def test_impossible_requests(cli, flags, cause):
    assert cause in cli("build", flags).refusal()


def test_a_folder_with_other_files_is_never_replaced(cli, toy_models, tmp_path):
    (tmp_path / "mine").mkdir()
    shutil.copytree(toy_models[1], tmp_path / "model")
    for folder in ("mine", "model"):
        (tmp_path / folder / "song.wav").write_text("precious")
        assert "choose another -o" in cli("build --model lite -o", folder).refusal()
        assert (tmp_path / folder / "song.wav").read_text() == "precious"


def test_a_wrong_graph_fails_the_gate_and_the_old_model_stays(
    cli, toy_models, tmp_path, monkeypatch
):
    def slightly_wrong(network, precision):
        network.trunk["band"].stem.bias += 0.01
        return network

    monkeypatch.setattr(experts, "for_inference", slightly_wrong)
    write_checkpoint(tmp_path / "lite.ckpt", recover_checkpoint(read_model(catalogue.LITE), 0))
    shutil.copytree(toy_models[1], tmp_path / "model")
    assert "fp32 needs 80" in cli(
        "build --checkpoint lite.ckpt --backend openvino -o model"
    ).refusal(1)
    assert read_model(tmp_path / "model").name == "toy"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lite.ckpt", "model"]


@pytest.mark.skipif(not can_fuse("fp32"), reason="the Winograd kernel is for x86 with AVX2")
def test_openvino_hands_over_every_large_convolution_and_keeps_the_values(two_experts):
    probe, results = synthetic.probe(), {}
    window, t = (probe[0, ..., :128], probe[0, ..., 128:]), np.float32([0.3])
    for fused in (True, False):
        settings = Settings("fp32", fused=fused)
        with closing(OpenVinoBackend(read_model(two_experts), settings)) as backend:
            if fused:
                layers = backend.layer_seconds(window, t)
            results[fused] = backend.submit(0, [window], t)().copy()
    assert 100 < db(results[False], results[True]) < 200
    # Two for each residual block at 64 by 16 or more, four upsamplers, and the first and last.
    graph = onnx.load(two_experts / "expert-0.onnx", load_external_data=False).graph
    blocks = [w.name for w in graph.initializer if w.name.endswith("in_layers.2.weight")]
    large = [name for name in blocks if not name.startswith(("middle", "dec_blocks.0"))]
    assert sum(name.startswith("Winograd") for name in layers) == 2 * len(large) + 4 + 2
