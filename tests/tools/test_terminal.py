from types import SimpleNamespace

from a2sb_trt_tools import terminal


def test_a_log_tells_the_time_left_only_once_it_has_seen_enough_work(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(terminal, "time", SimpleNamespace(monotonic=lambda: now))
    with terminal.progress_bar("long.flac") as update:
        now = 100  # the file has been read
        update(0, 1000)
        now += 1  # the first window is slow, and the rest take a tenth of a second each
        for done in range(1, 301):
            update(done, 1000)
            now += 0.1
    [line] = capsys.readouterr().err.splitlines()
    assert line == "long.flac: 29%, 0:01:13 left"
