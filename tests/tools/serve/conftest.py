import pytest

from tests.support.audio import low_passed, music, write
from tests.support.server import serving


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server"), "--model=lite") as server:
        yield server


@pytest.fixture
def server(running):
    """With nothing left from other tests."""
    yield running
    for kind in ("jobs", "recordings"):
        for each in running.get(f"/v1/{kind}").json():
            running.delete(f"/v1/{kind}/{each['id']}")


@pytest.fixture(scope="session")
def song(tmp_path_factory):
    """Six seconds of stereo, cut at 6 kHz, with a dropout at 2 s."""
    audio = low_passed(music(6 * 44100, channels=2), 6000)
    audio[88200:89200] = 0
    return write(tmp_path_factory.mktemp("song") / "song.flac", audio)
