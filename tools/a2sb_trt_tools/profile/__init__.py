"""Where a model's time and memory go, beside the network as the research script runs it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Latency:
    """Of one window, in seconds."""

    backend: str
    precision: str
    batch: int
    load: float  # of the whole model
    warm_up: float
    median: float
    least: float
    most: float
    agreement_db: float | None  # with float32; None for the reference itself
    gflops: float | None
    matmul_gflops: float | None  # of a matrix product on the same device, in the same precision


@dataclass(frozen=True)
class Baselines:
    """The network as written, in PyTorch."""

    eager: Latency  # in float32
    fastest: Latency  # one of `variants`, or else `eager`
    variants: list[Latency]  # with autocast, channels-last or torch.compile
    skipped: list[str]


@dataclass(frozen=True)
class JobProfile:
    """One real restore, in a process of its own."""

    audio_seconds: float
    steps: int
    windows: int
    seconds: float
    first_window: float  # seconds from starting the process until that was done
    stages: dict[str, float]  # seconds
    host_mb: float | None
    device_mb: float | None


@dataclass(frozen=True)
class Projection:
    """An hour of mono, from its counted windows and their measured time."""

    preset: str  # or the solver that is asked for in its place
    windows: int
    seconds: float
    speedup: float | None  # over the baseline at the paper's 50 steps
    speedup_over_fastest_torch: float | None  # also at 50 steps
    solver: str
    passes: int


@dataclass(frozen=True)
class Profile:
    model: str
    hardware: str
    baseline: Latency | None
    latencies: list[Latency]  # the first is the default
    layers: list[tuple[str, float]]  # the slowest, and their share of a window
    layer_kinds: list[tuple[str, float]]
    jobs: list[JobProfile]
    hour: list[Projection]
    skipped: list[str]
    torch_variants: list[Latency] = field(default_factory=list)
    fastest_torch: Latency | None = None  # one of those, or else the baseline
