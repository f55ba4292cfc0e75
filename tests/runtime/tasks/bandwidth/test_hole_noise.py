import numpy as np
import pytest

from a2sb_trt.tasks.bandwidth.hole_noise import lowest_roots
from a2sb_trt_kernels.interface import ROWS
from a2sb_trt_kernels.spectral.host import HostKernels
from tests.support.audio import db, music, noise


@pytest.mark.parametrize("rows", [185, ROWS])
def test_a_job_looks_for_holes_in_the_features_that_training_uses(rows):
    audio = (music(20_480) + 0.1 * noise(20_480)).astype(np.float32)
    in_training = HostKernels().analyse(audio)[0, :rows]
    in_a_job = lowest_roots(audio, rows)
    assert in_a_job.shape == in_training.shape
    assert db(in_training, in_a_job) > 100
