"""Files that are restored apart, and played without a gap."""

import numpy as np
import pytest
from scipy import signal

from a2sb_trt import BandwidthExtension, Restorer
from tests.support.audio import low_passed, music

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def lite():
    with Restorer("lite", precision="fp32") as restorer:
        yield restorer


def treble_db(audio, place, low_hz):
    """In the 6 ms around a sample."""
    spectrum = np.fft.rfft(audio[place - 128 : place + 128] * np.hanning(256))
    return 10 * np.log10(np.sum(abs(spectrum[np.fft.rfftfreq(256, 1 / 44100) > low_hz]) ** 2))


@pytest.mark.parametrize(
    ("rate", "task"),
    [(22050, BandwidthExtension()), (44100, BandwidthExtension(4000, mode="add"))],
)
def test_a_gapless_album_has_no_click_at_its_join(lite, rate, task):
    time = np.arange(2 * 44100) / 44100
    audio = music(len(time)) / 10 + 0.5 * np.sin(2 * np.pi * 220.3 * time)
    audio = signal.resample_poly(audio, 1, 2) if rate == 22050 else low_passed(audio, 4200)
    whole, _ = lite.restore_array(audio, rate, task)
    tracks = [lite.restore_array(half, rate, task)[0] for half in np.split(audio, 2)]
    album = np.concatenate(tracks)
    assert len(album) == len(whole)
    for low_hz in (5000, 12_000):
        assert treble_db(album, 44100, low_hz) < treble_db(whole, 44100, low_hz) + 6


@pytest.mark.parametrize("samples", [1, 5, 700])
def test_a_clip_that_is_hardly_more_than_its_ends_is_restored(restorer, samples):
    audio = music(samples, 22050)
    found, _ = restorer.restore_array(audio, 22050, BandwidthExtension(4000, mode="add"))
    assert len(found) == 2 * samples
    assert abs(found).max() < 1
