"""lite continues a note's series of partials, and gives noise none."""

import numpy as np
import pytest
from scipy import signal

from a2sb_trt import BandwidthExtension, Restorer
from tests.support.audio import level_db, low_passed, noise

RATE = 44100
SECONDS = np.arange(2 * RATE) / RATE
CUTOFF_HZ = 4000


@pytest.fixture(scope="module")
def restore_band():
    with Restorer("lite") as lite:

        def restored(audio):
            damaged = low_passed(audio.astype(np.float32), CUTOFF_HZ + 200)
            return lite.restore_array(damaged, RATE, BandwidthExtension(CUTOFF_HZ))[0]

        yield restored


def sawtooth(pitch_hz):
    harmonics = np.arange(1, 10_000 // pitch_hz)[:, None]
    return 0.1 * (np.sin(2 * np.pi * pitch_hz * harmonics * SECONDS) / harmonics).sum(axis=0)


# These harmonics are primes, so none is twice or three times a known partial.
@pytest.mark.parametrize(("pitch_hz", "harmonic"), [(147, 31), (233, 23), (392, 13), (659, 7)])
def test_the_next_partials_stand_out(restore_band, pitch_hz, harmonic):
    found = restore_band(sawtooth(pitch_hz) + 0.002 * noise(len(SECONDS)))

    def level_at(multiple):
        return level_db(found, multiple * pitch_hz - 25, multiple * pitch_hz + 25)

    assert level_at(harmonic) > max(level_at(harmonic - 0.5), level_at(harmonic + 0.5)) + 6


def test_noise_gets_no_tones(restore_band):
    hz, power = signal.welch(restore_band(noise(3 * len(SECONDS))), RATE, nperseg=2048)
    levels = 10 * np.log10(power)
    relief = levels - signal.medfilt(levels, 31)
    assert np.abs(relief[(hz > 1.1 * CUTOFF_HZ) & (hz < 18_000)]).max() < 2
