"""Each platform's branch, with that platform's calls stood in for."""

import ctypes
import errno
import fcntl
import os
import platform
import resource
import sys
import types
from pathlib import Path

import pytest

from a2sb_trt import Inpainting, InputError, Restorer
from a2sb_trt.common import system
from a2sb_trt_kernels import library
from a2sb_trt_kernels.x86 import processor
from tests.support.audio import music, write


@pytest.fixture
def on(monkeypatch):
    return lambda name: monkeypatch.setattr(system, "PLATFORM", name)


def test_the_lock_on_windows_is_kept_and_then_removed(on, restorer, tmp_path, monkeypatch):
    def locking(descriptor, mode, length):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    def unlink(path, missing_ok=False, real=Path.unlink):
        if path in {Path(os.path.realpath(each)) for each in Path("/proc/self/fd").iterdir()}:
            raise PermissionError(errno.EACCES, "it is open")
        real(path, missing_ok)

    def second_job(_):
        with pytest.raises(InputError, match="another job"):
            restorer.restore_file(source, None, Inpainting())

    def memory(process, counters, size):
        counters[1] = 123_000_000
        return size == 72

    windll = types.SimpleNamespace(kernel32=types.SimpleNamespace(K32GetProcessMemoryInfo=memory))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(Path, "unlink", unlink)
    source = write(tmp_path / "a.wav", music(9000))
    on("win32")
    assert restorer.restore_file(source, None, Inpainting(), progress=second_job).peak_rss_mb == 123
    assert sorted(os.listdir(tmp_path)) == ["a.restored.wav", "a.wav"]  # noqa: PTH208


def test_a_scanner_that_holds_the_result_for_a_moment_ends_no_job(restorer, tmp_path, monkeypatch):
    def held(path, target, real=Path.replace):
        if target.suffix == ".wav" and next(refusals, False):
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(path, target)

    source, refusals = write(tmp_path / "a.wav", music(9000)), iter([True, True])
    monkeypatch.setattr(Path, "replace", held)
    assert Path(restorer.restore_file(source, None, Inpainting()).output).exists()


def test_macos_counts_memory_in_bytes_and_has_no_affinity(on, monkeypatch):
    on("darwin")
    monkeypatch.setattr(resource, "getrusage", lambda _: types.SimpleNamespace(ru_maxrss=5e7))
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: 7)
    assert (system.peak_rss_mb(), system.core_count()) == (50, 7)


@pytest.mark.parametrize(("name", "fits"), [("linux", False), ("darwin", True), ("win32", True)])
def test_a_names_length(on, name, fits):
    on(name)
    assert (system.name_fits("ř" * 200), system.name_fits("𝄞" * 128)) == (fits, False)


def test_only_windows_expands_wildcards(on, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.flac", "-b.flac", "[a].flac"):
        Path(name).touch()
    words = ["*.flac", "[a].flac", "[a].fla?", "$HOME", "*.wav"]
    assert system.with_wildcards(words) == words
    on("win32")
    assert system.with_wildcards(words) == [
        "./-b.flac",
        "[a].flac",
        "a.flac",
        *["[a].flac"] * 2,
        *words[3:],
    ]


def test_powershell_gets_a_name_as_text(on):
    on("win32")
    words = "--task", "0.5:1@2", "it's \u2019$(a)"
    assert [*map(system.shell_word, words)] == ["--task", "'0.5:1@2'", "'it''s \u2019\u2019$(a)'"]


def test_the_instruction_set_can_be_capped(monkeypatch):
    monkeypatch.setenv("A2SB_TRT_MAX_ISA", "baseline")
    assert (library.available_instruction_sets(), processor.instruction_sets()) == (
        ("baseline",),
        (),
    )


def test_a_build_without_the_fast_layers_says_so(two_experts, cli, caplog, monkeypatch):
    monkeypatch.setattr(processor, "library", lambda: types.SimpleNamespace(a2sb_extensions=int))
    monkeypatch.setattr(platform, "machine", lambda: "AMD64")
    Restorer(two_experts, backend="openvino").close()
    assert "lacks the fast convolution" in caplog.text
    assert "install a wheel" in cli("doctor").out
