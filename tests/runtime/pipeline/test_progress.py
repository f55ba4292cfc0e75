"""The estimate and the progress count every stage, with or without the network."""

import numpy as np
import pytest

from a2sb_trt import Inpainting, Options
from tests.support.audio import music, write
from tests.support.jobs import BWE

RATE = 8000
QUICK = Options(steps=2)


def short_gaps(seconds):
    return Inpainting([(second, second + 0.03) for second in seconds])


def progress_of(restorer, audio, task, options=QUICK):
    seen = []
    restorer.restore_array(audio, RATE, task, options, progress=seen.append)
    return seen


def test_gaps_that_need_no_network_make_progress(restorer):
    seen = progress_of(restorer, music(30 * RATE, RATE), short_gaps(np.arange(0.5, 30, 0.75)))
    fractions = [each.fraction for each in seen]
    assert {each.total_windows for each in seen} == {0}
    assert (fractions[0], fractions[-1]) == (0, 1)
    assert len(fractions) >= 4
    assert np.diff(fractions).min() > 0


@pytest.mark.parametrize("options", [QUICK, Options(steps=2, start=1.01, end=7.3)])
def test_a_job_with_both_kinds_of_work_rises_to_exactly_one(restorer, options):
    tasks = [short_gaps(np.arange(1, 8, 0.5)), BWE]
    seen = progress_of(restorer, music(9 * RATE, RATE), tasks, options)
    fractions = [each.fraction for each in seen]
    assert fractions == sorted(fractions)
    assert fractions[0] == 0 < fractions[-2] < fractions[-1] == 1


def test_a_stream_has_no_fraction(restorer):
    seen = []
    blocks, _ = restorer.restore_stream([music(RATE, RATE)], RATE, BWE, progress=seen.append)
    list(blocks)
    assert {each.fraction for each in seen} == {None}


def test_the_estimate_counts_gaps_that_need_no_network(restorer, tmp_path):
    source = write(tmp_path / "a.wav", music(60 * RATE, RATE), RATE)
    found = restorer.estimate(source, short_gaps(np.arange(0.5, 59, 0.05)))
    # The search for repeats of 1,170 gaps takes over a second on any processor.
    assert (found.windows, found.seconds > 1) == (0, True)
