"""What a profile holds. No test here depends on how long anything takes."""

import json
import time
from dataclasses import replace

import pytest
import torch
from matplotlib.image import imread
from torch.utils.flop_counter import FlopCounterMode

from a2sb_trt import BandwidthExtension
from a2sb_trt.backends import Settings
from a2sb_trt.models.catalogue import find_model
from a2sb_trt.models.manifest import read_model
from a2sb_trt.sampler.solvers import Sampler
from a2sb_trt_export.graph import recover_checkpoint
from a2sb_trt_export.networks.loading import for_inference, load_network
from a2sb_trt_export.networks.unet import UNet
from a2sb_trt_export.synthetic import PUBLISHED_SHAPE
from a2sb_trt_tools.profile import Baselines, Latency, job, latency
from a2sb_trt_tools.profile.measure import project_hour
from tests.support.audio import REFERENCE, music, write
from tests.support.gpu.tensorrt import SCRATCH_BYTES

pytestmark = pytest.mark.slow

STAGES = {"read", "analyse", "network", "step", "copies", "synthesise", "write"}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(latency, "LEAST_SECONDS", 0)


def test_a_profile_of_lite(cli, tmp_path):
    files = "--json p.json --plot p.png --trace t.json"
    result = cli("profile --model lite --precision fp32 --batch 1 --batch 2 --seconds 3.5", files)
    assert result.status == 0, result.err
    found = json.loads((tmp_path / "p.json").read_text())
    rows = {(row["backend"], row["batch"]): row for row in found["latencies"]}
    assert rows.keys() >= {(name, n) for name in ("openvino", "onnxruntime") for n in (1, 2)}
    for row in rows.values():
        assert row["least"] <= row["median"] <= row["most"]
        assert 80 < row["agreement_db"] < 200
        assert f"{found['baseline']['median'] / row['median']:.2f}x" in result.out
        assert f"{found['fastest_torch']['median'] / row['median']:.2f}x" in result.out
    in_torch = [found["baseline"], *found["torch_variants"]]
    assert found["fastest_torch"] == min(in_torch, key=lambda row: row["median"])
    assert f"The fastest torch is {found['fastest_torch']['backend']}" in result.out
    assert "channels-last" in found["torch_variants"][-1]["backend"]
    assert "not measured: torch.compile: it can take minutes" in result.out
    assert "Convolution" in dict(found["layer_kinds"])

    [run], steps = found["jobs"], found["jobs"][0]["steps"]
    assert (run["windows"], run["stages"].keys()) == (2 * (steps - 1), STAGES)
    events = json.loads((tmp_path / "t.json").read_text())["traceEvents"]
    waits = [event["dur"] for event in events if event["name"] == "network"]
    assert (len(waits), sum(waits) / 1e6) == (
        run["windows"],
        pytest.approx(run["stages"]["network"]),
    )
    assert imread(tmp_path / "p.png").std() > 0.1

    hour = {entry["preset"]: entry["windows"] for entry in found["hour"]}
    assert hour["paper"] == 49 * 2422  # 310,079 frames are 2,423 blocks
    assert (hour["default"], hour["fast"]) == (2422, 1212)  # one pass, with overlap and without
    for entry in found["hour"]:
        fastest_at_50_steps = hour["paper"] * found["fastest_torch"]["median"]
        speedup = entry["speedup_over_fastest_torch"]
        assert speedup == pytest.approx(fastest_at_50_steps / entry["seconds"])
        assert f"{speedup:.1f}x" in result.out


def test_the_hour_follows_the_solver_and_the_tuning():
    model = replace(find_model("lite"), default_steps=25)
    ours = Latency("openvino", "int16", 1, 0, 0, 4, 4, 4, None, None, None)
    baselines = Baselines(replace(ours, median=32), replace(ours, median=20), [], [])
    hour = {row.preset: row for row in project_hour(model, ours, baselines)}
    assert (hour["default"].solver, hour["default"].windows) == ("ddpm", 24 * 2422)
    assert (hour["dpm++"].passes, hour["dpm++"].windows) == (8, 8 * 2422)
    assert hour["dpm++"].speedup == pytest.approx(49 / 8 * 32 / 4)
    assert hour["dpm++"].speedup_over_fastest_torch == pytest.approx(49 / 8 * 20 / 4)

    tuned = replace(model, tuned={BandwidthExtension.name: Sampler("dpm++", 7)})
    hour = {row.preset: row for row in project_hour(tuned, ours, None)}
    assert (hour["default"].solver, hour["default"].windows) == ("dpm++", 6 * 2422)
    assert (hour["paper"].windows, hour["paper"].speedup) == (49 * 2422, None)


def test_operations_are_counted_as_torch_counts_them(two_experts, monkeypatch):
    model = read_model(two_experts)
    network = for_inference(load_network(recover_checkpoint(model, 0), ""), "fp32").to("meta")
    with FlopCounterMode(display=False) as counter:
        network(torch.empty(1, 3, 1024, 256, device="meta"), torch.empty(1, device="meta"))
    assert latency.count_flop(model.graph(0)) == pytest.approx(counter.get_total_flops(), rel=1e-4)


def test_the_synthetic_model_has_the_published_shape():
    with torch.device("meta"):
        tensors = UNet(PUBLISHED_SHAPE).state_dict()
    found = {f"{name}\t{'x'.join(map(str, tensor.shape))}" for name, tensor in tensors.items()}
    assert found == set((REFERENCE / "keys_full.tsv").read_text().splitlines())


def test_a_gpus_job_has_its_own_tracks_and_memory(trt, gpu, toy_models, tmp_path):
    request = job.JobSettings(
        toy_models[1], "tensorrt", Settings(batch=2), 5, 3, tmp_path / "t.json"
    )
    found = job.run_here(request, write(tmp_path / "a.flac", music(5 * 44100)), time.time())
    assert found.stages.keys() == STAGES | {"GPU upload", "GPU network", "GPU download"}
    assert 2 * SCRATCH_BYTES / 1e6 < found.device_mb <= gpu.peak_bytes / 1e6
    events = json.loads((tmp_path / "t.json").read_text())["traceEvents"]
    uploads, runs = ([e for e in events if e["name"] == f"GPU {n}"] for n in ("upload", "network"))
    assert all(a["ts"] + a["dur"] <= b["ts"] for a, b in zip(uploads, runs, strict=True))
    assert not gpu.held


def test_a_gpus_profile(trt, gpu, cli, tmp_path, monkeypatch):
    """In this process, since the doubles are."""
    source = write(tmp_path / "a.flac", music(9000))
    monkeypatch.setattr(job, "run_job", lambda request: job.run_here(request, source, time.time()))
    trt.faults.build_limit = 1
    result = cli("profile --model lite --backend tensorrt --repeats 1 --seconds 1 --json p.json")
    assert (result.status, "Double A" in result.out) == (0, True), result.err
    found = json.loads((tmp_path / "p.json").read_text())
    assert found["layers"] == [["the whole graph", 1]]
    assert found["latencies"][0]["matmul_gflops"] > 0
    assert not gpu.held
