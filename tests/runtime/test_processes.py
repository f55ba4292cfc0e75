"""A Restorer in other processes: pickled, inherited by a fork, and in a DataLoader's workers."""

import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

from a2sb_trt import A2SBError, BandwidthExtension, InputError, Options, Restorer
from tests.runtime.backends.test_onnxruntime_gpu import cuda  # noqa: F401  # a fixture
from tests.support import toy
from tests.support.audio import ROOT, db, music, noise, write
from tests.support.datasets import RestoredClips

pytestmark = pytest.mark.slow

BWE = BandwidthExtension(4000)
PATIENCE = 120  # seconds, after which a child is taken to hang
forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")

ENDS_NORMALLY = """
import os, signal, sys
import numpy as np
from a2sb_trt import BandwidthExtension, Restorer

def restored(restorer):
    return restorer.restore_array(np.sin(np.arange(9000.0)), 44100, BandwidthExtension(4000))[0]

restorers = [Restorer(sys.argv[1], backend=name) for name in ("openvino", "onnxruntime") * 3]
expected = [restored(each) for each in restorers]
for each in restorers[4:]:
    each.close()
if os.fork() == 0:
    signal.alarm(120)
    same = [np.array_equal(restored(restorers[n]), expected[n]) for n in (0, 1)]
    restorers[2].close()
    sys.exit(0 if all(same) else 1)
sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
HANDLES_CTRL_C = """
import signal, sys
from concurrent.futures import ThreadPoolExecutor
from a2sb_trt import Restorer

first, second = (Restorer(sys.argv[1], backend="openvino") for _ in range(2))
{closing}
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print("handled")
"""


def restored(restorer):
    return restorer.restore_array(music(9000), 44100, BWE)[0]


def in_a_fork(work):
    """Give what `work` returns in a forked child, or raise what it raises there."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def run():
        try:
            sender.send(work())
        except A2SBError as error:
            sender.send(error)

    child = context.Process(target=run)
    child.start()
    sender.close()
    try:
        assert receiver.poll(PATIENCE), "the child hangs"
        outcome = receiver.recv()
    finally:
        child.kill()
        child.join()
    if isinstance(outcome, A2SBError):
        raise outcome
    return outcome


@pytest.mark.parametrize("method", [pytest.param("fork", marks=forks), "spawn"])
def test_a_data_loader_gives_the_bits_of_its_parent(method):
    with Restorer("lite", backend="openvino") as restorer:
        clips = RestoredClips(restorer, [noise(9000, seed) for seed in range(3)], BWE)
        expected = [clips[index] for index in range(3)]
        workers = {"fork": 2, "spawn": 1}[method]  # a spawned one takes seconds to import torch
        loader = DataLoader(
            clips, None, num_workers=workers, multiprocessing_context=method, timeout=PATIENCE
        )
        np.testing.assert_array_equal([clip.numpy() for clip in loader], expected)
        np.testing.assert_array_equal(clips[0], expected[0])


@forks
def test_a_forked_child_ends_normally_with_restorers_used_unused_and_closed(
    toy_models, monkeypatch
):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY", raising=False)  # the program must set it itself
    command = [sys.executable, "-c", ENDS_NORMALLY, toy_models[2]]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert ended.returncode == 0, ended.stderr


@pytest.mark.parametrize(
    "closing",
    ["first.close(); second.close()", "ThreadPoolExecutor().submit(second.close).result()"],
    ids=["oldest first", "in another thread"],
)
def test_a_signal_is_handled_however_restorers_were_closed(toy_models, closing):
    command = [sys.executable, "-c", HANDLES_CTRL_C.format(closing=closing), toy_models[1]]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stdout) == (0, "handled\n"), ended.stderr


@forks
def test_torch_runs_in_the_child_of_a_parent_that_used_its_threads():
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        with Restorer("lite", backend="torch") as restorer:
            expected = restored(restorer)
            assert db(expected, in_a_fork(lambda: restored(restorer))) > 120
    finally:
        torch.set_num_threads(threads)


@forks
@pytest.mark.parametrize("backend", ["openvino", "onnxruntime"])
def test_a_fork_in_the_middle_of_another_threads_job_harms_neither(toy_models, backend):
    audio = noise(200_000)
    begun = Event()
    finished = Event()
    with Restorer(toy_models[2], backend=backend) as restorer, ThreadPoolExecutor(1) as thread:
        short = restored(restorer)
        long, _ = restorer.restore_array(audio, 44100, BWE)

        def keep_busy():
            while not finished.is_set():
                found, _ = restorer.restore_array(audio, 44100, BWE, progress=lambda _: begun.set())
                np.testing.assert_array_equal(found, long)

        busy = thread.submit(keep_busy)
        try:
            assert begun.wait(PATIENCE)
            for _ in range(3):
                np.testing.assert_array_equal(in_a_fork(lambda: restored(restorer)), short)
        finally:
            finished.set()
        busy.result()


@forks
def test_a_stream_stays_with_the_process_that_began_it(restorer):
    audio = noise(300_000)
    blocks, _ = restorer.restore_stream([audio], 44100, BWE)
    first = next(blocks)
    with pytest.raises(InputError, match="began before this process was forked"):
        in_a_fork(lambda: next(blocks))
    expected, _ = restorer.restore_array(audio, 44100, BWE)
    np.testing.assert_array_equal(np.concatenate([first, *blocks]), expected)


@forks
@pytest.mark.parametrize("backend", ["tensorrt", "onnxruntime"])
def test_a_gpu_is_refused_after_a_fork_and_loaded_again_after_pickling(
    request, toy_models, backend
):
    if backend == "tensorrt":
        request.getfixturevalue("trt").faults.build_limit = 1
    else:
        request.getfixturevalue("cuda")
    with Restorer(toy_models[1], backend=backend) as restorer:
        expected = restored(restorer)
        with pytest.raises(InputError, match=r'forked.*"spawn"'):
            in_a_fork(lambda: restored(restorer))
        with pickle.loads(pickle.dumps(restorer)) as copy:
            np.testing.assert_array_equal(restored(copy), expected)


def test_a_pickle_keeps_its_model_whatever_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    toy.write_model(tmp_path / "toy")
    with Restorer("toy", backend="onnxruntime") as restorer:
        expected = restored(restorer)
        pickled = pickle.dumps(restorer)
    monkeypatch.chdir(tmp_path.parent)
    with pickle.loads(pickled) as copy:
        np.testing.assert_array_equal(restored(copy), expected)
        assert (copy.model, copy.backend, copy.precision) == ("toy", "onnxruntime", "fp32")
    toy.write_model(tmp_path / "toy", ramp=-toy.RAMP)
    with pytest.raises(InputError, match="has changed since it was loaded"):
        restored(pickle.loads(pickled))
    shutil.rmtree(tmp_path / "toy")
    with pytest.raises(InputError, match="there is no model"):
        restored(pickle.loads(pickled))


@forks
def test_what_is_closed_stays_closed_in_another_process(toy_models, tmp_path):
    source = write(tmp_path / "a.wav", music(9000))
    with Restorer(toy_models[1]) as restorer, restorer.open_recording(source) as recording:
        restored(restorer)
    for use in (
        lambda: in_a_fork(lambda: restored(restorer)),
        lambda: in_a_fork(lambda: recording.read(0, 9)),
        lambda: restored(pickle.loads(pickle.dumps(restorer))),
        lambda: pickle.loads(pickle.dumps(recording)).read(0, 9),
    ):
        with pytest.raises(InputError, match="is closed"):
            use()


@forks
def test_a_recording_is_read_again_in_another_process(restorer, tmp_path):
    audio = noise(100_000)
    source = write(tmp_path / "a.wav", audio, subtype="FLOAT")
    with restorer.open_recording(source) as recording:

        def preview_and_close(recording):
            with recording:
                return recording.preview(BWE, Options(start=1, end=1.2))[1]

        expected = recording.preview(BWE, Options(start=1, end=1.2))[1]
        pickled = pickle.dumps(recording)
        before = recording.read(0, 100)
        np.testing.assert_array_equal(in_a_fork(lambda: preview_and_close(recording)), expected)
        np.testing.assert_array_equal(preview_and_close(pickle.loads(pickled)), expected)
        after = recording.read(100, len(audio))  # on from where the file stood at the fork
        np.testing.assert_array_equal(np.r_[before, after][:, 0], audio)
    write(source, audio[::-1], subtype="FLOAT")
    with pytest.raises(InputError, match="audio has changed"):
        pickle.loads(pickled).read(0, 9)
