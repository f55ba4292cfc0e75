"""A network that was trained as release 0.3.0's lite works in this one."""

import numpy as np
import pytest

from a2sb_trt import BandwidthExtension, Options, Restorer
from a2sb_trt_export.checkpoint import read_checkpoint
from tests.support.audio import db, music, write
from tests.support.releases import unpack

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("backend", ["openvino", "torch"])
def test_its_folder_gives_the_audio_that_it_gave(tmp_path, backend):
    unpack("0.3.0-lite", tmp_path)
    audio = music(9000)
    with Restorer(tmp_path / "model", backend=backend, precision="fp32") as restorer:
        found, _ = restorer.restore_array(audio, 44100, BandwidthExtension(4000), Options(steps=3))
    assert db(np.load(tmp_path / "restored.npy") - audio, found - audio) > 80


def test_it_trains_on_in_its_own_architecture(cli, tmp_path):
    unpack("0.3.0-lite", tmp_path)
    (tmp_path / "music").mkdir()
    for name in "ab":
        write(tmp_path / f"music/{name}.flac", music(50_000))
    assert cli("train music --model ./model --steps 1 --batch 1 -o run.ckpt").status == 0
    assert read_checkpoint(tmp_path / "run.ckpt").architecture == "lite-3"
