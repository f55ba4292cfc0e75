"""Work in a second thread ends cleanly, wherever it is stopped."""

import gc
import threading
from itertools import count

import pytest

from a2sb_trt import BandwidthExtension, Inpainting
from a2sb_trt.common.overlap import consume_behind, produce_ahead
from tests.support.audio import music

PATIENCE = 30  # seconds, after which a thread is taken to hang


def numbers(closed, before_each=lambda number: None):
    try:
        for number in count():
            before_each(number)
            yield number
    finally:
        closed.set()


def test_a_reader_that_is_dropped_joins_no_thread(monkeypatch):
    """The garbage collector may drop it while the lock that a join needs is held."""
    closed = threading.Event()
    ahead = produce_ahead(numbers(closed), 3, "read")
    assert [next(ahead), next(ahead)] == [0, 1]
    monkeypatch.setattr(threading.Thread, "join", lambda *_: pytest.fail("a thread was joined"))
    ahead.close()
    assert closed.is_set()


@pytest.mark.parametrize("gap", [(0.5, 0.51), (0.5, 0.7)])
def test_a_job_that_is_dropped_joins_no_thread(restorer, monkeypatch, gap):
    tasks = Inpainting([gap]), BandwidthExtension(4000)
    blocks, _ = restorer.restore_stream([music(10 * 44100)], 44100, tasks)
    next(blocks)
    joined = []
    monkeypatch.setattr(threading.Thread, "join", lambda thread, *_: joined.append(thread))
    del blocks
    gc.collect()
    assert joined == []


def test_a_reader_can_be_dropped_by_its_own_thread():
    closed = threading.Event()
    abandoned = threading.Event()

    def drop(number):
        if number == 2:
            abandoned.wait(PATIENCE)
            ahead.close()

    ahead = produce_ahead(numbers(closed, drop), 3, "read")
    assert next(ahead) == 0
    abandoned.set()
    assert closed.wait(PATIENCE)


def test_nothing_is_consumed_after_a_failure():
    consumed = []

    def consume(number):
        if number == 2:
            raise OSError("the disk is full")
        consumed.append(number)

    with pytest.raises(OSError, match="full"):
        consume_behind(consume, range(9))
    assert consumed == [0, 1]


def test_all_that_was_made_is_consumed_before_an_interruption_passes_on():
    def items():
        yield from range(3)
        raise KeyboardInterrupt

    consumed = []
    with pytest.raises(KeyboardInterrupt):
        consume_behind(consumed.append, items())
    assert consumed == [0, 1, 2]
