"""A Restorer inside another program: threads, cancelling, notes and errors."""

import ast
import logging
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier, Event

import numpy as np
import pytest

from a2sb_trt import BandwidthExtension, CancelledError, Inpainting, InputError, Options, Restorer
from tests.support.audio import ROOT, music, noise, read, write

pytestmark = pytest.mark.slow

BWE = BandwidthExtension(4000)
BLOCK = 65536


def four_threads_get_their_own_audio(restorer, blocks):
    clips, together = [noise(blocks * BLOCK, seed) for seed in range(4)], Barrier(4, timeout=60)
    alone = [restorer.restore_array(clip, 44100, BWE)[0] for clip in clips]

    def restore(clip):
        def meet(state):
            if state.windows <= 2:  # so that all four are under way at once
                together.wait()

        return restorer.restore_array(clip, 44100, BWE, progress=meet)[0]

    with ThreadPoolExecutor(4) as threads:
        np.testing.assert_array_equal(list(threads.map(restore, clips)), alone)


@pytest.mark.parametrize("backend", ["openvino", "onnxruntime"])
def test_threads_take_turns(toy_models, backend):
    with Restorer(toy_models[2], backend=backend, precision="fp32") as restorer:
        four_threads_get_their_own_audio(restorer, 5)


def test_threads_take_turns_on_a_gpu(trt, toy_models):
    trt.faults.build_limit = 1
    with Restorer(toy_models[1], backend="tensorrt") as restorer:
        four_threads_get_their_own_audio(restorer, 2)


def test_streams_may_interleave_and_feed_each_other(restorer):
    audio, gap = noise(5 * BLOCK), Inpainting([(3, 3.2)])
    filled, _ = restorer.restore_stream([audio], 44100, gap)
    extended, _ = restorer.restore_stream(filled, 44100, BWE)
    first = next(extended)
    expected, _ = restorer.restore_array(audio, 44100, [gap, BWE])
    np.testing.assert_array_equal(np.concatenate([first, *extended]), expected)


def test_closing_ends_a_stream(toy_models):
    with Restorer(toy_models[1]) as restorer:
        blocks, _ = restorer.restore_stream([noise(6 * BLOCK)], 44100, BWE)
        next(blocks)
    with pytest.raises(InputError, match="closed"):
        next(blocks)


def test_another_thread_cancels_a_job_which_then_resumes(restorer, tmp_path):
    source, cancel, halfway = write(tmp_path / "a.wav", music(12 * BLOCK)), Event(), Event()
    whole, seen = restorer.restore_file(source, tmp_path / "whole.wav", BWE), []

    def progress(state):
        seen.append(state.windows)
        if state.windows == 20:
            halfway.set()
            cancel.wait(60)

    with ThreadPoolExecutor(1) as thread:
        flags = {"progress": progress, "cancel": cancel}
        job = thread.submit(restorer.restore_file, source, tmp_path / "out.wav", BWE, **flags)
        assert halfway.wait(60)
        cancel.set()
        assert isinstance(job.exception(), CancelledError)
    assert (seen[-1], (tmp_path / "out.wav").exists()) == (20, False)
    assert restorer.restore_file(source, tmp_path / "out.wav", BWE).windows < 0.7 * whole.windows
    np.testing.assert_array_equal(read(tmp_path / "out.wav"), read(tmp_path / "whole.wav"))
    with pytest.raises(CancelledError):
        restorer.estimate(source, BWE, cancel=cancel)


def test_each_job_has_its_own_notes_whatever_the_log_level(restorer, tmp_path, caplog):
    source, together = write(tmp_path / "a.wav", music(9000) / 4, subtype="FLOAT"), Barrier(2)

    def notes(hz):
        def meet(state):
            if not state.windows:
                together.wait(60)

        task = BandwidthExtension(hz)
        return restorer.restore_file(source, tmp_path / f"{hz}.wav", task, progress=meet).notes

    with ThreadPoolExecutor(2) as threads:
        [low], [high] = threads.map(notes, [500, 30_000])
    assert ("trained on cutoffs" in low, "left unchanged" in high) == (True, True)
    assert sorted(caplog.messages) == sorted([low, high])
    caplog.set_level(logging.ERROR, "a2sb_trt")
    assert restorer.estimate(source, BandwidthExtension(500)).notes == [low]


def test_a_dry_run_is_refused_as_the_job_would_be(restorer, tmp_path):
    source = write(tmp_path / "a.wav", music(9000))
    with pytest.raises(InputError, match="cannot have 200kbit/s"):
        restorer.estimate(source, BWE, output=tmp_path / "a.mp3", bitrate=200_000)
    assert list(tmp_path.iterdir()) == [source]


def test_the_api_names_arguments_and_the_command_line_flags(restorer, cli, tmp_path):
    source = write(tmp_path / "--start.wav", music(9000))
    write(tmp_path / "b.wav", music(9000))
    for output, keywords, flags, for_api, for_shell in (
        ("b.wav", {}, "", "use overwrite=True", "use --overwrite to"),
        ("b.flac", {"subtype": "FLOAT"}, "--subtype FLOAT", 'subtype="PCM_S8" or', "--subtype PCM"),
        ("c.wav", {"options": Options(start=9)}, "--start 9", "`start` and `end`", "--start and"),
    ):
        with pytest.raises(InputError, match=for_api):
            restorer.restore_file(source, tmp_path / output, BWE, **keywords)
        line = cli("restore", source, "--task bwe --cutoff 4k -o", output, flags).refusal()
        assert line.startswith(f"error: {source}: ") and for_shell in line


def trees(*folders):
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    return [node for path in paths for node in ast.walk(ast.parse(path.read_bytes()))]


def test_the_runtime_names_a_flag_only_as_part_of_a_command():
    texts = [n.value for n in trees("runtime") if isinstance(getattr(n, "value", None), str)]
    assert [t for t in texts if re.search(r"(?<!a2sb-trt build )(?<![\w-])--[a-z]", t)] == []


def test_no_two_classes_share_a_name():
    nodes = trees("kernels", "runtime", "export", "tools")
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
