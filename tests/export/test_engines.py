"""Narrow graphs, and real engines from the TensorRT-RTX builder."""

import json
import math
from collections import Counter
from contextlib import closing

import numpy as np
import onnx
import pytest

from a2sb_trt.backends import Settings, parity
from a2sb_trt.backends.gate import float32_eps
from a2sb_trt.backends.openvino import OpenVinoBackend
from a2sb_trt.backends.tensorrt.builder import build_engine
from a2sb_trt.backends.tensorrt.library import Library
from a2sb_trt.errors import A2SBError
from a2sb_trt.models.catalogue import find_model, with_partitions
from a2sb_trt.models.manifest import read_model
from a2sb_trt_tools import cli as command_line
from a2sb_trt_tools.profile.latency import count_flop
from a2sb_trt_tools.profile.plan import read_plan
from tests.reference import synthetic
from tests.support import half, toy
from tests.support.audio import eps_vector_db

pytestmark = pytest.mark.slow

HALF, SINGLE = onnx.TensorProto.FLOAT16, onnx.TensorProto.FLOAT


def built(folder, *flags):
    assert command_line.run(["build", "--backend=tensorrt", *flags, f"-o{folder}"]) == 0
    return folder


@pytest.fixture(scope="module")
def half_small(checkpoints, tmp_path_factory):
    batch = "--batch=8"  # the size at which a plan's bytes are counted
    return built(tmp_path_factory.mktemp("half"), f"--checkpoint={checkpoints['']}", batch)


@pytest.fixture(scope="module")
def half_lite(tmp_path_factory):
    flags = "--model=lite", "--partitions=2", "--precision=fp16"
    return built(tmp_path_factory.mktemp("half"), *flags)


def test_four_experts_become_four_fp16_engines(no_gpu, cli, tiny_checkpoints, tmp_path):
    flags = [part for path in tiny_checkpoints for part in ("--checkpoint", path)]
    result = cli("build --backend tensorrt --batch 1 -o m", *flags)
    assert result.status == 0, result.err
    model = read_model(tmp_path / "m")
    assert (model.precision, model.partitions) == ("fp16", (0, 1, 2, 3))
    assert len({plan.read_bytes() for plan in tmp_path.glob("m/engines/*.plan")}) == 4
    assert "no GPU here to run the engines" in result.err


def test_a_plan_holds_its_weights(no_gpu, half_small):
    [plan] = half_small.glob("engines/*.plan")
    assert plan.stat().st_size > 0.9 * (half_small / "expert-0.weights").stat().st_size


def test_convolutions_are_half_and_the_sensitive_layers_are_not(half_small):
    graph = onnx.load(half_small / "expert-0.onnx", load_external_data=False).graph
    types = {value.name: value.type.tensor_type.elem_type for value in graph.value_info}
    found = {(node.op_type, types.get(node.output[0])) for node in graph.node}
    expected = dict.fromkeys(["ReduceMean", "Softmax", "Sin", "Cos"], SINGLE)
    expected |= dict.fromkeys(["Conv", "ConvTranspose", "GroupNormalization", "MatMul"], HALF)
    assert {pair for pair in found if pair[0] in expected} == set(expected.items())


def test_a_plan_shows_that_each_norm_takes_one_kernel_or_two_passes(
    no_gpu, half_small, cli, tmp_path
):
    [plan] = half_small.glob("engines/*.plan")
    result = cli("profile --json p.json --plan", plan)
    assert "a calculation, not a measurement" in result.out, result.err
    found = json.loads((tmp_path / "p.json").read_text())
    kinds, flop = found["kinds"], count_flop(half_small / "expert-0.onnx")
    assert sum(kind["operations"] for kind in kinds.values()) == pytest.approx(flop, rel=0.02)

    graph = onnx.load(half_small / "expert-0.onnx", load_external_data=False).graph
    shapes = {value.name: value.type.tensor_type.shape.dim for value in graph.value_info}
    norms = [node.output[0] for node in graph.node if node.op_type == "GroupNormalization"]
    sizes = [math.prod(side.dim_value for side in shapes[name][1:]) for name in norms]
    # TensorRT's own kernel needs several channels in a group, which only our deepest level has.
    wide = [size for size, name in zip(sizes, norms, strict=True) if shapes[name][1].dim_value > 32]
    assert kinds["norm"]["kernels"] == len(wide) > 0
    assert kinds["norm"]["bytes"] == pytest.approx(4 * sum(wide), rel=0.03)  # in and out, as half
    passes = [(each.kind, round(each.bytes / max(sizes))) for each in read_plan(plan).kernels]
    assert {("reduction", 2), ("element-wise", 4)} <= set(passes)  # the largest modulated norm
    assert 2 < found["scratch_bytes"] / (found["batch"] * 2 * max(sizes)) < 6
    assert found["calculated_seconds"]["T4"] > flop / 65e12


def test_a_file_that_is_no_plan_is_refused(cli, tmp_path):
    for content in (b"", b"\n  region = { name=only }\0"):
        (tmp_path / "a.plan").write_bytes(content)
        assert "a.plan" in cli("profile --plan a.plan").refusal()


@pytest.mark.parametrize("capability", [75, 80, 86, 89, 120, 121])
def test_both_architectures_build_for_each_gpu(half_small, half_lite, tmp_path, capability):
    library = Library(without_gpu=True)
    for folder in (half_small, half_lite):
        weights = (folder / "expert-0.weights").stat().st_size
        graph = folder / "expert-0.onnx"
        plan = build_engine(library, graph, tmp_path / "timings", [1], capability)
        assert plan.content.nbytes > weights / 2


def test_float32_on_turing_names_both_ways_out(two_experts, tmp_path):
    with pytest.raises(A2SBError, match=r"for Turing.*--precision fp16; or for TensorRT"):
        build_engine(
            Library(without_gpu=True), two_experts / "expert-0.onnx", tmp_path / "t", [1], 75
        )


@pytest.mark.parametrize("expert", [0, 1])
def test_lite_in_true_half_arithmetic(half_lite, expert):
    full = with_partitions(find_model("lite"), 2)
    with closing(OpenVinoBackend(full, Settings("fp32"))) as backend:
        probe = parity.sampler_probe(parity.evaluator(backend, expert), full.t_range(expert), 3)
    eps, _ = half.evaluate(onnx.load(read_model(half_lite).graph(expert)), probe.x, probe.t)
    assert min(map(parity.agreement_db, probe.eps, eps)) > parity.LEAST_DB["fp16"]


def test_nothing_is_left_to_fold_or_to_merge(half_small):
    graph = onnx.load(half_small / "expert-0.onnx", load_external_data=False).graph
    maker = {name: node.op_type for node in graph.node for name in node.output}
    constants = {weight.name for weight in graph.initializer}
    links = Counter((maker.get(node.input[0]), node.op_type) for node in graph.node if node.input)
    assert [op for op in ("Cast", "Reshape", "Transpose") if links[op, op]] == []
    assert [node.op_type for node in graph.node if constants.issuperset(node.input)] == []
    assert "Attention" not in maker.values()


@pytest.mark.parametrize("size", ["small", pytest.param("full", marks=pytest.mark.full)])
def test_the_fp16_graph_in_true_half_arithmetic(size, request, cli, tmp_path):
    if size == "full":
        synthetic.save_checkpoint(size, str(tmp_path / "n.ckpt"))
        assert cli("build --checkpoint n.ckpt --backend openvino --precision fp16 -o m").status == 0
    folder = tmp_path / "m" if size == "full" else request.getfixturevalue("half_small")
    graph = onnx.load(folder / "expert-0.onnx")
    eps, peak = half.evaluate(graph, synthetic.probe(), np.float32([0.7]))
    print(f"{size}: {eps_vector_db(size, eps):.1f} dB, largest activation {peak:.1f}")
    assert 48 <= eps_vector_db(size, eps) < 80
    assert 1 < peak < 65504 / 100


def test_the_gates_reference_does_not_share_a_graphs_overflow(tmp_path):
    model = read_model(toy.write_model(tmp_path, precision="fp16", half_scale=60_000))
    x, t = 9 * synthetic.probe(), np.float32([0.7])
    assert not np.isfinite(half.evaluate(onnx.load(model.graph(0)), x, t)[0]).all()
    found = float32_eps(model, 0, parity.Probe(x, t, x))
    assert parity.agreement_db(toy.experts(1)[0](x, t), found) > 60


@pytest.mark.parametrize(("precision", "count"), [("fp16", 2), ("bf16", 1), ("fp32", 1)])
def test_lite_builds_in_every_precision(request, tmp_path, precision, count):
    if precision == "fp16":
        folder = request.getfixturevalue("half_lite")
    else:
        folder = built(tmp_path, "--model=lite", "--partitions=1", f"--precision={precision}")
    model = read_model(folder)
    assert len(list(folder.glob("engines/*.plan"))) == len(model.experts) == count
    assert model.architecture == "lite-4"


def test_the_published_architecture_builds_in_bf16_and_fp32(cli, checkpoints, two_experts):
    for source in (("bf16 --checkpoint", checkpoints["a"]), ("fp32 --model", two_experts)):
        result = cli("build --backend tensorrt -o m --precision", *source)
        assert result.status == 0, result.err


def test_the_real_parser_gives_its_reason_in_one_line(tmp_path):
    graph = onnx.parser.parse_model(
        '<ir_version: 10, opset_import: ["": 21]> g (float[1] x) => (float[1] y) { y = Mystery(x) }'
    )
    onnx.save(graph, tmp_path / "g.onnx")
    with pytest.raises(A2SBError, match=r"^TensorRT could not parse g\.onnx \((?!no reason).*$"):
        build_engine(Library(without_gpu=True), tmp_path / "g.onnx", tmp_path / "timings")
