"""The hiss of training's examples, and the measures of shape in lite's loss."""

import numpy as np
import pytest
import torch

from a2sb_trt_kernels.spectral.host import HostKernels
from a2sb_trt_tools.train.hiss import with_hiss
from a2sb_trt_tools.train.structure import contour_agreement, partials_agreement
from tests.support.audio import music

SAMPLES = 255 * 512 + 2048


@pytest.mark.parametrize("agreement", [partials_agreement, contour_agreement])
def test_a_measure_sees_the_shape_of_the_scored_band_and_not_its_level(agreement):
    true = torch.from_numpy(HostKernels().analyse(music(SAMPLES))[:1] ** 8 + 1e-8)
    scored = torch.zeros_like(true)
    scored[:, 192:700] = 1
    assert agreement(2 * true, true, scored) > 0.9
    assert agreement(true.flip(1), true, scored) < 0.3  # upside down
    wrong_elsewhere = torch.where(scored > 0, true, true.flip(2))
    assert agreement(wrong_elsewhere, true, scored) == pytest.approx(agreement(true, true, scored))


def test_hiss_fills_a_pause_far_under_the_music_and_is_often_subtracted():
    audio = music(SAMPLES).copy()
    audio[: SAMPLES // 4] = 0
    clean = HostKernels().analyse(audio)
    music_power = np.mean(clean[0] ** 8)
    speckled = 0
    for seed in range(12):
        power = with_hiss(clean, np.random.default_rng(seed))[0] ** 8
        pause = power[:, :50]
        assert power.mean() == pytest.approx(music_power, rel=0.05)
        assert 0 < pause.mean() < 0.011 * music_power
        # Plain noise has a median of 0.69 times its mean.
        speckled += np.median(pause / pause.mean(axis=1, keepdims=True)) < 0.6
    assert 4 <= speckled <= 11
