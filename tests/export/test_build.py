import errno
import itertools
import json
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch

from a2sb_trt import A2SBError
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
from tests.support.permissions import modes

pytestmark = pytest.mark.slow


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
    assert json.loads((two_experts / "manifest.json").read_text())["architecture"] == "a2sb"
    expected = read_checkpoint(checkpoints["b"]).tensors
    torch.testing.assert_close(recover_checkpoint(model, 1).tensors, expected, rtol=0, atol=0)
    weights = sum(size for name, size in model.experts[1].files.items() if "probe" not in name)
    assert weights < 1.1 * checkpoints["b"].stat().st_size


def test_four_experts_a_64_bit_seed_and_an_odd_length(cli, tiny_checkpoints, tmp_path):
    flags = [part for path in tiny_checkpoints for part in ("--checkpoint", path)]
    assert cli("build --backend openvino -o four", *flags).status == 0
    audio, seed = music(70_001), 2**64 - 59
    write(tmp_path / "a.wav", audio, subtype="FLOAT")
    options = f"--cutoff 4000 --steps 8 --seed {seed} --backend openvino --precision fp32"
    assert cli("restore a.wav --task bwe --model four", options).status == 0

    networks = [evaluator(load_network(read_checkpoint(path), "")) for path in tiny_checkpoints]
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


def contents(folder):
    files = filter(Path.is_file, Path(folder).rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def put(folder, files):
    for name, content in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(content)


def test_a_folder_that_holds_no_model_is_used_only_on_request(cli, toy_models):
    put("mine", {"song.wav": b"precious"})
    assert "choose another -o" in cli("build --model lite -o mine").refusal()
    assert contents("mine") == {"song.wav": b"precious"}
    assert cli("build -o mine --overwrite --model", toy_models[1]).status == 0
    assert contents("mine") == contents(toy_models[1]) | {"song.wav": b"precious"}


def test_only_what_the_manifest_names_is_replaced(cli, toy_models):
    assert cli("build --model lite --backend openvino -o m").status == 0
    names = "expert-1of4.ckpt", "engines.md", "engines/notes.txt", "manifest.json.old", "a/b.wav"
    mine = dict.fromkeys(names, b"precious")
    put("m", mine | {"engines/0123456789abcdef-tensorrt_rtx_1.7-v2.plan": b"a cache"})
    Path("m/expert-2.rest").unlink()  # a damaged model can be built again
    assert cli("build -o m --model", toy_models[2]).status == 0
    assert contents("m") == contents(toy_models[2]) | mine


@pytest.mark.parametrize("name", ["CREDITS.md", "expert-1.onnx"])
def test_a_file_of_the_users_under_a_name_that_the_model_needs(cli, toy_models, name):
    put("m", contents(toy_models[1]) | {name: b"precious"})
    before = contents("m")
    assert "--overwrite" in cli("build --model lite --backend openvino -o m").refusal()
    assert contents("m") == before
    assert cli("build --model lite --backend openvino -o m --overwrite").status == 0
    assert read_model(Path("m")).name == "lite"


def test_a_model_of_a_later_release_is_left(cli, toy_models):
    put("m", contents(toy_models[1]))
    manifest = Path("m/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 99}))
    assert "--overwrite" in cli("build -o m --model", toy_models[2]).refusal()


def test_a_folder_that_cannot_be_moved_is_built_in(cli, toy_models):
    """It is like a mount point: it has a lost+found, and nothing can be made beside it."""
    Path("mnt/disk/lost+found").mkdir(parents=True)
    with modes({Path("mnt"): 0o555}):
        for count in (2, 1):
            assert cli("build -o mnt/disk --model", toy_models[count]).status == 0
            assert contents("mnt/disk") == contents(toy_models[count])


@pytest.mark.parametrize("failing", range(5))
def test_the_old_model_stays_whichever_move_fails(cli, toy_models, monkeypatch, failing):
    put("m", contents(toy_models[1]))
    moves = itertools.count()

    def move(source, target, move=shutil.move):
        if next(moves) == failing:
            raise OSError(errno.EIO, "Input/output error")
        move(source, target)

    monkeypatch.setattr(shutil, "move", move)
    assert "Input/output" in cli("build -o m --model", toy_models[2]).refusal(1)
    assert contents("m") == contents(toy_models[1])
    assert len(list(Path("m").iterdir())) == 2


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("4of4 3of4 2of4 1of4", "wrong order, as 4of4 is expert 4 of 4"),
        ("1of4 3of4 2of4 4of4", "wrong order, as 3of4 is expert 3 of 4"),
        ("1of2 2of2 1of2 2of2", "wrong order, as 2of2 is expert 2 of 2"),
        ("bare 1of2", "wrong order, as 1of2 is expert 1 of 2"),
        ("1of4 4of4", "give 4 checkpoints"),
        ("2of2", "give 2 checkpoints"),
        ("1of4 2of4 3of4 4of4", None),
        ("1of2 1of2 3of4 4of4", None),
        ("1of1 2of2", None),
        ("early bare", None),
    ],
)
def test_each_checkpoint_knows_its_place(cli, monkeypatch, names, cause):
    def export(*_):
        raise A2SBError("the export began")

    monkeypatch.setattr(experts, "export_expert", export)
    network = recover_checkpoint(read_model(catalogue.LITE), 0)
    for name in names.split():
        recipe = {"steps": 1, "batch": 1, "seed": 0}  # all that the first release stored
        if "of" in name:
            recipe |= {"expert": int(name[0]) - 1, "partitions": int(name[-1])}
        write_checkpoint(Path(name), replace(network, training={"recipe": recipe}))
    write_checkpoint(Path("bare"), network)
    result = cli("build --backend openvino -o m", *(f"--checkpoint {n}" for n in names.split()))
    if cause:
        assert cause in result.refusal()
    else:
        assert "the export began" in result.refusal(1)


def test_a_wrong_graph_fails_the_gate_and_the_old_model_stays(
    cli, toy_models, tiny_checkpoints, tmp_path, monkeypatch
):
    def slightly_wrong(network, precision):
        network.output_projection[-1].bias += 0.01
        return network

    monkeypatch.setattr(experts, "for_inference", slightly_wrong)
    shutil.copytree(toy_models[1], tmp_path / "model")
    result = cli("build --backend openvino -o model --checkpoint", tiny_checkpoints[0])
    assert "fp32 needs 80" in result.refusal(1)
    assert read_model(tmp_path / "model").name == "toy"
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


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
