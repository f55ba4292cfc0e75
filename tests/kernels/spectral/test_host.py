import numpy as np
import pytest

from a2sb_trt_kernels.interface import Move, Position
from a2sb_trt_kernels.library import available_instruction_sets
from a2sb_trt_kernels.spectral.host import HostKernels
from tests.reference import synthetic
from tests.support import oracle
from tests.support.audio import db, music, noise


@pytest.fixture(params=available_instruction_sets())
def kernels(request):
    return HostKernels(request.param)


def cells(frames, seed):
    return np.random.default_rng(seed).standard_normal((3, 1024, frames), np.float32)


def random_mask(frames):
    return np.random.default_rng(5).choice([0, 1, 185, 1023, 1024], frames).astype(np.int32)


@pytest.mark.parametrize("samples", [1025, 16384, 40001])
def test_analysis_matches_scipys_stft(kernels, samples):
    audio = music(samples) + 0.1 * noise(samples)
    found = kernels.analyse(np.pad(audio, 1024, "reflect"))
    expected = oracle.features(oracle.stft(audio))
    assert db(expected[0], found[0]) > 110
    assert db(expected[1:], found[1:]) > 90


def test_silence_has_no_magnitude_and_phase_zero(kernels):
    found = kernels.analyse(np.zeros(4096, np.float32))
    assert np.unique(found.reshape(3, -1), axis=1).tolist() == [[0], [1], [0]]


def nearest_rotation_by_svd(x):
    matrix = np.stack([np.stack([x[1], -x[2]], -1), np.stack([x[2], x[1]], -1)], -2).astype(float)
    u, _, vt = np.linalg.svd(matrix)
    rotation = u @ vt
    return rotation[..., 0, 0] + 1j * rotation[..., 1, 0], ((rotation - matrix) ** 2).sum((-1, -2))


def test_synthesis_matches_the_papers_svd_and_scipys_istft(kernels):
    frames = 37
    restored, known, mask = cells(frames, 0), cells(frames, 1), random_mask(frames)
    restored[1:, 1023, :] = 0  # the origin counts as phase 0
    masked = np.arange(1024)[:, None] >= mask
    phase, errors = nearest_rotation_by_svd(restored)
    change = masked * (
        np.sign(restored[0]) * restored[0] ** 4 * phase - oracle.spectrum_of(known)[1:]
    )
    expected = oracle.istft(np.pad(change, ((1, 0), (0, 0))))[:-1024]

    samples, error = kernels.synthesise(restored, known, mask, 0, 0)
    assert db(expected, samples[1024:-1024]) > 110
    assert error == pytest.approx(errors[masked].sum(), rel=1e-5)


@pytest.mark.parametrize("cut", [1, 2, 20, 36])
def test_synthesis_in_parts_adds_up(kernels, cut):
    x, known, mask = cells(37, 0), cells(37, 1), random_mask(37)
    whole, _ = kernels.synthesise(x, known, mask, 0, 0)
    parts = np.zeros_like(whole)
    for a, b in ((0, cut), (cut, 37)):
        part, _ = kernels.synthesise(x[..., a:b], known[..., a:b], mask[a:b], a, 37 - b)
        parts[512 * a :][: len(part)] += part
    assert db(whole[1024:-1024], parts[1024:-1024]) > 120


@pytest.mark.parametrize(("seed", "first", "stream"), [(0, 0, 0), (2**64 - 3, 2**31 + 5, 3)])
def test_step_matches_the_formula_and_the_reference_noise(kernels, seed, first, stream):
    x, known, mask, window = cells(45, 0), cells(45, 1), random_mask(45), cells(90, 2)
    halves = window[..., :45], window[..., 45:]
    z = synthetic.noise(seed, 9, first, 45, stream)
    generated = 0.9 * x - 0.3 * (halves[0] + halves[1]) / 2 + 0.7 * z
    expected = np.where(np.arange(1024)[:, None] >= mask, generated, known + 0.2 * z)
    found = kernels.step(
        Move(0.9, 0.3, 0.7, 0.2, 9), Position(seed, stream, first), x, halves, known, mask
    )
    np.testing.assert_allclose(found, expected, atol=2e-6)


def test_every_instruction_set_gives_the_same_bits():
    x, mask = cells(50, 0), random_mask(50)

    def results(kernels):
        moved = kernels.step(Move(1, 0.3, 0.7, 0.2, 1), Position(1, 0, 0), x, (x, x), x, mask)
        arrays = moved, kernels.analyse(noise(9000)), kernels.synthesise(moved, x, mask, 1, 0)[0]
        return b"".join(array.tobytes() for array in arrays)

    assert len({results(HostKernels(name)) for name in available_instruction_sets()}) == 1


def test_wrong_shapes_never_reach_the_library(kernels):
    with pytest.raises(ValueError, match="shape"):
        kernels.synthesise(cells(4, 0), cells(5, 0), random_mask(4), 0, 0)
    with pytest.raises(ValueError, match="at least 2048"):
        kernels.analyse(noise(2047))
