"""On a real local Ray. Each command has its own process, as Ray reads its settings on import."""

import ipaddress
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
import pytest
import soundfile

from a2sb_trt import BandwidthExtension, Inpainting, InputError, Options
from a2sb_trt.audio.signal import ArraySignal
from a2sb_trt.backends import Settings
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.models.catalogue import find_model
from a2sb_trt.models.manifest import read_model
from a2sb_trt.pipeline.plan import make_plan
from a2sb_trt.pipeline.renderer import LoadedModel
from a2sb_trt.pipeline.survey import survey_recording
from a2sb_trt_tools.cluster import shards
from a2sb_trt_tools.cluster.connection import share_out
from tests.support.audio import music, write

pytestmark = pytest.mark.slow

JOB = "--task bwe --cutoff 4k --task inpaint --gap 1:1.2 --gap 59.9:60.2 --steps 3"
HEAD = """
import os, sys
from a2sb_trt_tools.cluster.connection import local_ray
with local_ray(2):
    import ray
    print(ray.get_runtime_context().gcs_address, os.environ["RAY_AUTH_TOKEN"], flush=True)
    sys.stdin.read()
"""


@contextmanager
def started(words, model, **environment):
    flags = ["--model", model, "--precision", "fp32", "--report", "workers.json"]
    command = [sys.executable, "-m", "a2sb_trt_tools", "restore", *words.split(), *flags]
    with psutil.Popen(
        command, stderr=subprocess.PIPE, text=True, env=os.environ | environment
    ) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.terminate()


def busy_worker(process):
    while process.poll() is None:
        for child in process.children(recursive=True):
            with suppress(psutil.Error):
                if "Worker.do" in " ".join(child.cmdline()):
                    return child
        time.sleep(0.02)
    pytest.fail(f"no worker was seen at work: {process.stderr.read()}")


def same_audio(a, b):
    return np.array_equal(soundfile.read(a)[0], soundfile.read(b)[0])


def test_a_long_file_is_that_of_one_process_though_a_worker_is_killed(
    restore, toy_models, tmp_path
):
    write(tmp_path / "long.wav", music(120 * 44100))
    alone = restore("long.wav -o alone.wav", JOB)
    with started(f"long.wav -o shared.wav --workers 2 {JOB}", toy_models[1]) as process:
        victim = busy_worker(process)
        family, addresses = [process, *process.children(recursive=True)], set()
        commands = " ".join(word for member in family for word in member.cmdline())
        for member in family:
            addresses |= {each.laddr.ip for each in member.net_connections("inet")}
        victim.kill()
        said = process.communicate(timeout=180)[1]
    assert process.returncode == 0, said
    assert "a worker died, and its work is redone" in said
    assert same_audio("alone.wav", "shared.wav")
    [shared] = json.loads((tmp_path / "workers.json").read_text())["files"]
    assert alone["windows"] < shared["windows"] < 1.1 * alone["windows"]
    for key in ("input_sha256", "output_sha256", "model_sha256", "changed", "added_peak_dbfs"):
        assert shared[key] == alone[key]
    assert shared["added_db"] == pytest.approx(alone["added_db"], abs=0.011)
    assert shared["phase_error"] == pytest.approx(alone["phase_error"], rel=0.1)
    assert addresses
    for address in map(ipaddress.ip_address, addresses):
        assert (getattr(address, "ipv4_mapped", None) or address).is_loopback, addresses
    assert "raylet" in commands and "dashboard.py" not in commands
    alive = psutil.wait_procs(family, timeout=20)[1]
    assert [member for member in alive if member.status() != psutil.STATUS_ZOMBIE] == []


def test_many_files_on_an_existing_cluster(restore, toy_models, tmp_path):
    (tmp_path / "in").mkdir()
    for name, seconds in (("a", 2), ("b", 30), ("done", 1), ("short", 1)):
        write(tmp_path / f"in/{name}.wav", music(seconds * 44100, channels=2))
    job = "--task bwe --cutoff 4k --task inpaint --gap 1.5:1.7 --steps 4"
    restore("in/a.wav in/b.wav -o alone", job)
    restore(write(Path("in/c.mp3"), music(80_001)), "-o out", job)
    write(tmp_path / "in/c.flac", music(80_002))
    write(tmp_path / f"in/{'x' * 247}.wav", music(80_003))
    (tmp_path / "out/done.restored.wav").write_text("from an earlier run")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, "-c", HEAD], cwd=tmp_path / "in", **pipes) as head:
        address, token = head.stdout.readline().split()
        with started(
            f"in -o out --cluster {address} --workers 2 {job}",
            toy_models[1],
            RAY_AUTH_MODE="token",
            RAY_AUTH_TOKEN=token,
            RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        ) as process:
            while not list(tmp_path.glob("out/.a2sb-*.json")) and process.poll() is None:
                time.sleep(0.02)
            busy_worker(head).kill()
            said = process.communicate(timeout=180)[1]
        assert head.poll() is None
    assert process.returncode == 2, said
    assert "a worker died" in said
    report = json.loads((tmp_path / "workers.json").read_text())
    inputs = ["in/a.wav", "in/b.wav", "in/c.flac", f"in/{'x' * 247}.wav"]
    assert [file["input"] for file in report["files"]] == inputs
    assert report["skipped"] == ["in/c.mp3", "in/done.wav"]
    assert "summary: 4 restored, 2 skipped, 1 failed" in said
    lengths = [soundfile.info(f"out/{name}.restored.flac").frames for name in ("c", "c.flac")]
    assert lengths == [80_001, 80_002]
    assert report["failed"][0]["error"].startswith("in/short.wav: the gap 1.5:1.7 goes past")
    assert all(same_audio(f"alone/{n}.restored.wav", f"out/{n}.restored.wav") for n in "ab")
    lines = map(json.loads, (ledger := Path("out/.a2sb.outputs")).read_text().strip().splitlines())
    sizes = {path.name: path.stat().st_size for path in Path("out").iterdir() if path != ledger}
    begun = {"short.restored.wav": None}
    assert {line["output"]: line["output_bytes"] for line in lines} == sizes | begun
    assert len(sizes) == 6


@pytest.mark.parametrize(
    ("rate", "channels", "options"),
    [
        (16000, 1, Options(steps=3, start=3.3)),
        (16000, 1, Options(steps=2, difference=True)),
        (48000, 2, Options(steps=5, preset="fast")),
    ],
)
def test_ranges_carry_all_the_audio_that_they_need(toy_models, restorer, rate, channels, options):
    audio, model = music(26 * rate, rate, channels=channels), read_model(toy_models[1])
    tasks = [Inpainting([(0.2, 0.4), (14.9, 15.2), (25.7, 25.9)]), BandwidthExtension(4000)]
    plan = make_plan(survey_recording(ArraySignal(audio, rate), tasks, Monitor()), options, model)
    loaded = LoadedModel(model, "openvino", Settings("fp32", threads=1))
    start, stop = plan.stretch()
    cut = [start, 15 * plan.rate, stop - 1001, stop]
    parts = [
        block
        for shard in shards.shards(plan, list(pairwise(cut)))
        for block in loaded.render(*shard, Monitor())
    ]
    whole, _ = restorer.restore_array(audio, rate, tasks, options)
    np.testing.assert_array_equal(np.concatenate(parts).reshape(whole.shape), whole)


@pytest.mark.parametrize("backend", ["openvino", "onnxruntime"])
def test_the_number_of_threads_changes_a_fill_by_rounding_alone(backend):
    audio, model = music(100_000), find_model("lite")
    survey = survey_recording(ArraySignal(audio, 44100), Inpainting([(1.4, 1.7)]), Monitor())
    plan = make_plan(survey, Options(), model)
    results = []
    for threads in (1, 2):
        with closing(LoadedModel(model, backend, Settings(threads=threads))) as loaded:
            results.append(np.concatenate([*loaded.render(plan, *plan.stretch(), Monitor())]))
    assert np.abs(results[0] - results[1]).max() < 1e-5


@pytest.mark.parametrize("steps", [2, 8, 25, 200])
def test_ten_hours_are_cut_into_ranges_whose_overlap_is_cheap(toy_models, steps):
    signal, model = ArraySignal(music(44100), 44100), read_model(toy_models[1])
    survey = survey_recording(signal, BandwidthExtension(4000), Monitor())
    plan = make_plan(survey, Options(steps=steps), model)
    plan = replace(plan, source=shards.PartialSignal(44100, 1, 36000 * 44100, []))
    ranges = shards.cut(plan, 5, 36000 * 44100, 4)
    assert [start for start, _ in ranges] == [5, *(stop for _, stop in ranges[:-1])]
    assert (ranges[-1][1], len(ranges) % 4) == (36000 * 44100, 0)
    # By hand: a range touches n + 1 blocks: n + 2 windows in the last pass, 2 more in each earlier.
    blocks = (ranges[0][1] - ranges[0][0]) / 65536
    assert 0.05 < steps / blocks < 0.101


@pytest.mark.parametrize("steps", [2, 200])
@pytest.mark.parametrize("minutes", [20, 600])
def test_a_gap_where_the_cuts_fall_makes_no_range_long(toy_models, minutes, steps):
    length, middle = minutes * 60 * 44100, minutes * 30
    survey = survey_recording(ArraySignal(music(44100), 44100), Inpainting([(0, 0.1)]), Monitor())
    survey = replace(
        survey,
        recording=shards.PartialSignal(44100, 1, length, []),
        finders=[(Inpainting([(middle - 0.1, middle + 0.2)]), None)],
    )
    plan = make_plan(survey, Options(steps=steps), read_model(toy_models[1]))
    ranges = shards.cut(plan, 0, length, 2)
    assert [start for start, _ in ranges] == [0, *(stop for _, stop in ranges[:-1])]
    assert ranges[-1][1] == length
    assert max(stop - start for start, stop in ranges) < 70 * 44100


def test_sharing_out_a_cluster():
    nodes = [{"CPU": 0}, {"CPU": 8, "GPU": 2}, {"CPU": 6, "GPU": 1}]
    assert share_out(nodes, None, gpu=True) == (3, 0, 1)
    assert share_out(nodes, None, gpu=False) == (2, 6, 0)
    assert share_out(nodes, 4, gpu=False) == (4, 3, 0)
    with pytest.raises(InputError, match="there are 3 GPUs"):
        share_out(nodes, 4, gpu=True)
    with pytest.raises(InputError, match="has 14 cores"):
        share_out(nodes, 15, gpu=False)


def test_refusals_come_before_ray_starts(cli, tmp_path, monkeypatch):
    write(tmp_path / "a.wav", music(5000))
    monkeypatch.setattr(os, "environ", dict(os.environ))
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for flags, cause in (
            (f"--cluster 127.0.0.1:{deaf.getsockname()[1]}", "no cluster answers"),
            ("--cluster 6379", "not HOST:PORT"),
            ("--workers 2 --device 0", "CUDA_VISIBLE_DEVICES"),
            ("--workers 2 --model nothing", "there is no model"),
            ("--workers 0", "--workers"),
        ):
            assert cause in cli("restore a.wav --task bwe", flags).refusal()
    monkeypatch.setitem(sys.modules, "ray", None)
    assert '".[ray]"' in cli("restore a.wav --task bwe --workers 2").refusal()
