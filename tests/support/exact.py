"""A network whose eps is exact, because the distribution of x0 is known.

Each magnitude is Gaussian, with a spread that depends on its row. Each phase lies on the unit
circle, with a von Mises distribution of its angle, and so is far from Gaussian.
"""

import numpy as np
from scipy import special

from a2sb_trt.backends import stack
from a2sb_trt_kernels.host import HostKernels
from tests.support import oracle

SPREADS = np.geomspace(0.03, 1, 8)
ROW_SPREADS = np.resize(SPREADS, 1024)[:, None].astype(np.float32)
CONCENTRATION = 1.0
MEAN_COSINE = special.i1(CONCENTRATION) / special.i0(CONCENTRATION)

_LENGTHS = np.r_[0, np.geomspace(1e-3, 1e5, 4000)]
_SHRINKING = special.i1e(_LENGTHS) / special.i0e(_LENGTHS)


def prediction(x, t):
    """The mean of x0 given x, for a window whose cells are all masked."""
    alpha = np.float32(oracle.alpha(t))
    variance = np.float32(oracle.sigma(t) ** 2)
    x0 = np.empty_like(x)
    x0[0] = x[0] * (alpha * ROW_SPREADS**2 / ((alpha * ROW_SPREADS) ** 2 + variance))
    # A von Mises prior and a Gaussian likelihood give another von Mises distribution.
    pull = x[1:] * (alpha / variance)
    pull[0] += CONCENTRATION
    length = np.hypot(*pull)
    x0[1:] = pull * (np.interp(length, _LENGTHS, _SHRINKING) / length)
    return x0


class ExactBackend:
    batch = 1
    depth = 1
    precision = "fp32"

    def __init__(self, model=None, settings=None):
        self.kernels = HostKernels()

    def submit(self, expert, windows, t):
        [x] = stack(windows)
        eps = (x - prediction(x, float(t[0]))) / np.float32(np.sqrt(oracle.s(float(t[0]))))
        return lambda: eps[None]

    def close(self):
        pass


def register(folder, monkeypatch):
    """Makes it the back end "exact", as a plug-in would."""
    info = folder / "exact-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: exact\nVersion: 1\n")
    entry = "[a2sb_trt.backends]\nexact = tests.support.exact:ExactBackend\n"
    (info / "entry_points.txt").write_text(entry)
    monkeypatch.syspath_prepend(folder)
