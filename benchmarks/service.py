"""The page on an hour of stereo, in Chromium, and twenty clients of the service at once.

python -m benchmarks.service        (needs the dev extra and Chromium)
"""

import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import psutil
import soundfile
import soxr

from a2sb_trt import BandwidthExtension, Options, Restorer
from a2sb_trt_tools.profile.job import write_repeated
from benchmarks.common import ROOT
from tests.support import server as servers

CLIENTS = 20
ROUNDS = 3
_DRAWN = "document.getElementById('spectrogram').ariaBusy === 'false'"
_PLAYING = "document.getElementById('play').textContent === 'Stop'"


def _dull_music(path: Path, seconds: float) -> Path:
    clip, rate = soundfile.read(ROOT / "demo" / "clip.flac")
    dull = soxr.resample(soxr.resample(clip, rate, 16_000), 16_000, 44_100)
    return write_repeated(path, dull, 44_100, seconds)


def _seconds_until(page: Any, key: str, condition: str) -> float:
    page.focus("#spectrogram")
    started = time.perf_counter()
    page.keyboard.press(key)
    while not page.evaluate(condition):
        time.sleep(0.02)
    return time.perf_counter() - started


def _time_previews(page: Any, label: str, starts: list[float]) -> None:
    times = []
    for start in starts:
        for field, seconds in (("#to", start + 10), ("#from", start)):
            page.fill(field, str(seconds))
            page.keyboard.press("Enter")
        _seconds_until(page, "0", _DRAWN)
        times.append(_seconds_until(page, "Space", _PLAYING))
        page.keyboard.press("Space")
    print(f"  a 10 s preview plays after{label}:", *(f"{each:.2f}" for each in times), "s")


def _measure_page(folder: Path, browser: Any, seconds: int) -> None:
    source = _dull_music(folder / "long.flac", seconds)
    with servers.serving(folder, "--model=lite", source) as server:
        page = browser.new_page()
        started = time.perf_counter()
        page.goto(server.address)
        page.wait_for_selector("#spectrogram[aria-busy=false]", timeout=0)
        print(
            f"{seconds // 60} minutes: open and drawn after {time.perf_counter() - started:.1f} s"
        )
        times = [_seconds_until(page, key, _DRAWN) for key in ["+", "ArrowRight"] * 10]
        print(f"  a zoom or scroll is drawn after {statistics.median(times):.2f} s,", end=" ")
        print(f"and at most {max(times):.2f} s")
        _time_previews(page, "", [share * seconds for share in (0.1, 0.5, 0.9)])
        job = server.submit(recording=server.get("/v1/recordings").json()[0]["id"])
        servers.until(lambda: server.get(job).json()["progress"], 600)
        _time_previews(page, ", beside a job", [share * seconds + 11 for share in (0.9, 0.91)])
        page.close()


def _measure_clients(folder: Path) -> None:
    source = _dull_music(folder / "short.flac", 10)
    expected = []
    with Restorer("lite") as restorer:
        for seed in range(CLIENTS):
            output = folder / f"{seed}.flac"
            restorer.restore_file(source, output, BandwidthExtension(), Options(seed=seed))
            expected.append(output.read_bytes())
    with servers.serving(folder, "--model=lite") as server:
        process = psutil.Process(server.process.pid)

        def is_right(seed: int) -> bool:
            reply = server.send_form("/v1/restore", source, task="bwe", seed=seed)
            return bool(reply.content == expected[seed])

        for clients in (1, *[CLIENTS] * ROUNDS):
            started = time.perf_counter()
            sizes = []
            with ThreadPoolExecutor(clients) as threads:
                replies = [threads.submit(is_right, seed) for seed in range(CLIENTS)]
                while not all(reply.done() for reply in replies):
                    sizes.append(process.memory_info().rss / 1e6)
                    time.sleep(0.05)
            print(
                f"{clients} at once: {sum(each.result() for each in replies)} of {CLIENTS} right, "
                f"in {time.perf_counter() - started:.1f} s, with at most {max(sizes):.0f} MB"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        with servers.chromium() as opened:
            for length in (240, 3600):
                _measure_page(Path(name), opened, length)
        _measure_clients(Path(name))
