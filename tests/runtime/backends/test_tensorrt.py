"""The TensorRT back end, end to end, on the doubles of the driver and of TensorRT."""

import functools
import itertools
import json
import zlib
from collections import Counter

import numpy as np
import pytest

from a2sb_trt import A2SBError, BandwidthExtension, Inpainting, Options, Restorer
from a2sb_trt.backends.tensorrt import RESERVE_BYTES, buffer_bytes
from a2sb_trt_kernels.cuda.pinned import PinnedBlocks
from tests.support import toy
from tests.support.audio import REFERENCE, bwe_vector_db, db, inpaint_vector_db, music, read, write
from tests.support.building import advised_command
from tests.support.gpu.driver import OK, Stream
from tests.support.gpu.tensorrt import SCRATCH_BYTES

pytestmark = pytest.mark.slow

BWE = BandwidthExtension(4000)
RESTORE = "restore a.wav --task bwe --cutoff 4k --overwrite --backend tensorrt --model"
both_libraries = pytest.mark.parametrize("trt", ["tensorrt", "tensorrt_rtx"], indirect=True)


@pytest.fixture
def clip(tmp_path):
    return write(tmp_path / "a.wav", music(20_000))


def restored(model, backend, task=BWE, progress=None, **settings):
    with Restorer(model, backend=backend, precision="fp32", **settings) as restorer:
        audio = music(400_000)
        return restorer.restore_array(audio, 44100, task, Options(steps=5), progress=progress)[0]


def test_the_reference_vectors(trt, gpu, cli, two_experts, tmp_path):
    fixed = "--steps 6 --seed 7 --subtype FLOAT -o out.wav --overwrite --batch 2 --task"
    for task, measure in (
        ("bwe --cutoff 4k", bwe_vector_db),
        ("inpaint --gap 2:2.3", inpaint_vector_db),
    ):
        result = cli("restore", REFERENCE / "input.flac", "--model", two_experts, fixed, task)
        assert result.status == 0, result.err
        assert "on tensorrt" in result.err
        found = measure(read(tmp_path / "out.wav"))
        print(f"{task}: {found:.1f} dB")
        assert found >= 80
    assert gpu.replays
    assert not gpu.held


@both_libraries
def test_both_tasks_and_four_experts_agree_with_the_cpu(trt, toy_models):
    tasks = [Inpainting([(1, 1.2), (7, 7.1)]), BWE]
    found = restored(toy_models[4], "tensorrt", tasks, batch=4)
    assert db(restored(toy_models[4], "openvino", tasks), found) > 80
    assert set(trt.log.batches) == {1, 4}  # no other size is compiled for


class Waits:
    """Counts the waits that reach the driver, by what each is for, and can drop one kind."""

    def __init__(self, gpu, monkeypatch):
        self.seen = Counter()
        self.removed = None
        self.launches = 0
        kernel_names = {}
        last_kernel = None

        def wrap(name):
            original = getattr(gpu, name)
            return lambda new: monkeypatch.setattr(gpu, name, functools.partial(new, original))

        @wrap("cuModuleGetFunction")
        def name_a_kernel(original, module, name):
            status, kernel = original(module, name)
            kernel_names[int(kernel)] = name.decode()
            return status, kernel

        @wrap("cuLaunchKernel")
        def launch(original, kernel, *arguments):
            nonlocal last_kernel
            last_kernel = kernel_names[int(kernel)]
            self.launches += 1
            return original(kernel, *arguments)

        @wrap("cuStreamSynchronize")
        def wait_for_a_kernel(original, stream):
            return self._wait(f"the host, for {last_kernel}", original, stream)

        @wrap("cuEventSynchronize")
        def wait_for_a_batch(original, event):
            return self._wait("the host, for a batch", original, event)

        @wrap("cuStreamWaitEvent")
        def wait_for_another_stream(original, stream, *arguments):
            streams = [each for each in gpu.handles.values() if isinstance(each, Stream)]
            number = streams.index(gpu.get(stream))  # in the order in which they were made
            return self._wait(f"stream {number}", original, stream, *arguments)

    def _wait(self, kind, original, *arguments):
        self.seen[kind] += 1
        return (OK,) if kind == self.removed else original(*arguments)


def test_removing_any_one_wait_gives_wrong_audio(trt, gpu, toy_models, monkeypatch):
    expected = restored(toy_models[1], "tensorrt", batch=2)
    waits = Waits(gpu, monkeypatch)
    np.testing.assert_array_equal(restored(toy_models[1], "tensorrt", batch=2), expected)

    # A batch has one wait on each of two streams and one on the host, and a kernel has one on the
    # host. So no other wait hides among these, and a step has none.
    seen = dict(waits.seen)
    assert len(seen) == 5
    by_streams = [count for kind, count in seen.items() if kind.startswith("stream")]
    assert by_streams == [seen["the host, for a batch"]] * 2
    assert seen["the host, for analyse"] + seen["the host, for synthesise"] == waits.launches

    for kind in seen:
        waits.removed = kind
        try:
            assert db(expected, restored(toy_models[1], "tensorrt", batch=2)) < 40, kind
        except A2SBError as error:
            assert "NaN" in str(error) or "overflowed" in str(error)


def test_device_memory_is_the_same_for_ten_seconds_and_ten_minutes(trt, gpu, toy_models):
    peaks = []
    for seconds in (10, 600):
        gpu.peak_bytes = 0
        with Restorer(toy_models[1], backend="tensorrt", batch=4) as restorer:
            source = itertools.repeat(music(44100), seconds)
            blocks, _ = restorer.restore_stream(source, 44100, BWE, Options(steps=2))
            assert sum(map(len, blocks)) == seconds * 44100
            assert len(gpu.pinned) < 40
        peaks.append(gpu.peak_bytes)
    assert peaks[0] == peaks[1] > 4 * SCRATCH_BYTES


@both_libraries
@pytest.mark.parametrize("fault", [KeyboardInterrupt, A2SBError])
def test_nothing_leaks_after_an_error_or_ctrl_c(trt, gpu, toy_models, fault):
    def progress(state):
        if state.windows >= 4:
            trt.faults.enqueue = lambda windows: "Error Code 1: Cask (convolution execution)"
            if fault is KeyboardInterrupt:
                raise fault

    with pytest.raises(fault):
        restored(toy_models[2], "tensorrt", progress=progress, batch=2)
    assert gpu.peak_bytes > 0
    assert not gpu.held


def test_nothing_leaks_wherever_opening_is_interrupted(trt, gpu, toy_models, monkeypatch):
    allocate = gpu.cuMemAlloc
    for allowed in itertools.count():
        calls = itertools.count()

        def interrupted(size, calls=calls, allowed=allowed):
            if next(calls) == allowed:
                raise KeyboardInterrupt
            return allocate(size)

        monkeypatch.setattr(gpu, "cuMemAlloc", interrupted)
        try:
            Restorer(toy_models[1], backend="tensorrt", batch=1).close()
            break
        except KeyboardInterrupt:
            pass
        assert not gpu.held
    assert allowed > 10


@both_libraries
def test_the_batch_is_what_fits_and_the_engines_are_tuned_for_it(trt, gpu, cli, clip, toy_models):
    for windows, batch in ((5, 4), (3, 1)):
        gpu.capacity = 2**24 + RESERVE_BYTES + buffer_bytes(windows) + windows * SCRATCH_BYTES
        said = cli(RESTORE, toy_models[2]).err
        assert f"Double A, with batches of {batch}" in said
        assert "stale" not in said
    assert (trt.log.builds, trt.log.untuned) == (2, 0)
    assert not gpu.held


def test_steps_write_where_the_gpu_reads(trt, toy_models, monkeypatch):
    copied = []
    holding = PinnedBlocks.holding
    restored(toy_models[1], "tensorrt", batch=2)  # the gate's windows are copied

    def counting(blocks, features):
        found = holding(blocks, features)
        copied.append(found is not features)
        return found

    monkeypatch.setattr(PinnedBlocks, "holding", counting)
    restored(toy_models[1], "tensorrt", batch=2)
    assert len(copied) > 40
    assert copied.count(True) == 1  # the last block, which is padded


def test_a_batch_that_does_not_fit_gives_way_to_the_next_size(trt, gpu, cli, clip, toy_models):
    gpu.capacity = 2**24 + buffer_bytes(4) + 4 * SCRATCH_BYTES
    result = cli(RESTORE, toy_models[1], "--batch 8")
    assert result.status == 0, result.err
    assert "Double A, with batches of 4" in result.err
    gpu.capacity = 2**24
    assert "out of memory" in cli(RESTORE, toy_models[1]).refusal(1)
    assert not gpu.held


@both_libraries
def test_running_out_of_memory_midway_goes_on_with_single_windows(trt, toy_models):
    def squeeze(state):
        if state.windows >= 5:
            trt.faults.enqueue = lambda windows: windows > 1 and "Cuda Runtime (out of memory)"

    expected = restored(toy_models[2], "tensorrt", batch=4)
    found = restored(toy_models[2], "tensorrt", progress=squeeze, batch=4)
    np.testing.assert_array_equal(found, expected)
    assert trt.log.batches[-8:] == [1] * 8


def test_the_builder_settles_for_a_smaller_profile(trt, cli, clip, toy_models):
    trt.faults.build_limit = 2
    said = cli(RESTORE, toy_models[1]).err
    assert "too little memory to tune batches of 4" in said
    assert "Double A, with batches of 2" in said


def test_any_batch_runs_and_a_note_has_the_command_that_tunes_for_it(trt, cli, clip, toy_models):
    assert cli("build --precision fp32 --no-tune -o m --model", toy_models[1]).status == 0
    for asked, taken in ((2, 1), (4, 4), (9, 4), (8, 4)):
        said = cli(RESTORE, f"m --batch {asked}").err
        assert f"Double A, with batches of {taken}" in said
        assert ("note: " in said) == (asked != taken)
    assert trt.log.builds == 1
    assert cli(advised_command(said), "--no-tune").status == 0
    assert "Double A, with batches of 8" in cli(RESTORE, "m --batch 8").err
    assert trt.log.untuned == 0


def test_plans_of_version_2_keep_their_four_batch_sizes(trt, cli, clip, toy_models, tmp_path):
    sizes = "--batch 2 --batch 4 --batch 8"
    assert cli("build --precision fp32 --no-tune -o m", sizes, "--model", toy_models[1]).status == 0
    [plan] = tmp_path.glob("m/engines/*.plan")
    plan.with_suffix(".json").unlink()
    plan = plan.rename(str(plan).replace("-v3.", "-v2."))
    content = plan.read_bytes()
    description = {"version": 2, "bytes": len(content), "crc32": zlib.crc32(content)}
    plan.with_suffix(".json").write_text(json.dumps(description))
    for batch in (2, 8):
        assert f"Double A, with batches of {batch}" in cli(RESTORE, f"m --batch {batch}").err
    assert trt.log.builds == 1


@pytest.mark.parametrize(
    ("call", "action"),
    [
        ("Builder", "start its builder"),
        ("Runtime", "start its runtime"),
        ("set_optimization_profile_async", "set the batch"),
    ],
)
def test_what_the_bindings_raise_becomes_one_line(trt, gpu, cli, clip, toy_models, call, action):
    trt.faults.refuse = {call: "Error Code 6: CUDA initialization failure with error: 35"}
    line = cli(RESTORE, toy_models[1]).refusal(1)
    assert f"could not {action} (Error Code 6: CUDA initialization failure" in line
    assert not gpu.held


def test_a_layer_with_no_tactic_is_not_blamed_on_memory(trt, cli, clip, toy_models):
    trt.faults.build_limit = 2
    trt.faults.warns = False
    assert "Could not find any implementation" in cli(RESTORE, toy_models[1]).refusal(1)


def test_a_scratch_size_of_zero_is_a_failure(trt, cli, clip, toy_models):
    trt.faults.scratch = 0
    assert "could not size its scratch memory" in cli(RESTORE, toy_models[1]).refusal(1)


@pytest.mark.parametrize("trt", ["tensorrt_rtx"], indirect=True)
def test_turing_gets_a_plan_of_its_own(trt, cli, clip, toy_models, tmp_path):
    assert "no fp32 on the Double B" in cli(RESTORE, toy_models[1], "--device 1").refusal()
    half = toy.write_model(tmp_path / "half", precision="fp16")
    for device in (0, 1, 0, 1):
        result = cli(RESTORE, half, f"--batch 1 --device {device}")
        assert result.status == 0, result.err
    assert trt.log.builds == 2


def test_device_picks_the_gpu(trt, gpu, cli, clip, toy_models):
    assert "Double B" in cli(RESTORE, toy_models[1], "--device 1 --batch 1").err
    assert gpu.current == 1
    assert "0 (Double A), 1 (Double B)" in cli(RESTORE, toy_models[1], "--device 2").refusal()


def test_no_driver(no_gpu, cli, clip, toy_models):
    result = cli(RESTORE, toy_models[1])
    assert result.err.splitlines() == [result.refusal()]
    assert "no NVIDIA driver" in result.err or "sees no GPU" in result.err


def test_a_failed_enqueue(trt, cli, clip, toy_models, tmp_path):
    assert cli(RESTORE, toy_models[1], "--batch 1 -o first.wav").status == 0
    trt.faults.enqueue = lambda windows: "Error Code 1: Cask\n(convolution execution)"
    line = cli(RESTORE, toy_models[1], "--batch 1").refusal(1)
    assert "could not run the network (Error Code 1: Cask (convolution execution))" in line
    assert {path.name for path in tmp_path.iterdir()} == {"a.wav", "first.wav"}


@pytest.mark.parametrize("fault", ["cut", "flipped", "refused", "upgraded"])
def test_a_stale_or_damaged_plan_is_rebuilt_once(trt, cli, clip, toy_models, tmp_path, fault):
    built = cli("build --backend tensorrt --precision fp32 -o m --model", toy_models[1])
    assert "agrees with float32" in built.err
    [plan] = (tmp_path / "m/engines").glob("*.plan")
    content = plan.read_bytes()
    damaged = {"cut": content[:-9], "flipped": content[:99] + b"?" + content[100:]}
    plan.write_bytes(damaged.get(fault, content))
    if fault == "refused":
        trt.faults.refuse_plans = 1
    if fault == "upgraded":
        trt.__version__ += ".1"

    result = cli(RESTORE, "m --batch 1")
    [note] = [line for line in result.err.splitlines() if line.startswith("note: ")]
    assert result.status == 0, result.err
    assert "rebuilding it from the graph" in note
    assert ("damaged" if fault in damaged else "stale") in note
    assert "note: " not in cli(RESTORE, "m --batch 1").err
    assert trt.log.builds == 2


def test_experts_share_the_timing_cache(trt, cli, toy_models):
    assert cli("build --backend tensorrt --precision fp32 -o m --model", toy_models[2]).status == 0
    assert trt.log.timings == [b"", b"timings"]


@pytest.mark.parametrize(("scale", "status"), [(2, 0), (60_000, 1)])
def test_overflow_in_fp16_fails_the_gate(trt, gpu, cli, tmp_path, scale, status):
    toy.write_model(tmp_path / "half", precision="fp16", half_scale=scale)
    trt.faults.build_limit = 1
    result = cli("build --backend tensorrt --model half --precision fp16 -o m")
    assert result.status == status, result.err
    if status:
        assert "expert 1 overflows in fp16" in result.refusal(1)
        assert advised_command(result.err).endswith(f"-o {tmp_path / 'm'} --precision bf16")
    assert not gpu.held


def test_an_engine_that_is_wrong_only_in_batches_is_never_accepted(trt, cli, clip, toy_models):
    trt.faults.eps = lambda eps: eps[::-1]
    for _ in range(2):
        assert "agrees with float32 at" in cli(RESTORE, toy_models[1], "--batch 2").refusal(1)
