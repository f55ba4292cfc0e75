"""`NetworkStage`: a `GeneratingStage` under the names that released plug-ins are written to."""

from abc import abstractmethod
from collections.abc import Sequence

from a2sb_trt.audio.signal import Read, ReadBuffer, Samples
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spans import Span
from a2sb_trt.tasks.generating import GeneratingStage, Region
from a2sb_trt.tasks.protocol import Cost, JobSampling

__all__ = ["NetworkStage", "Region"]

_KEPT_SECONDS = 8


class NetworkStage(GeneratingStage):
    """A subclass may read `_kept` samples back and a second ahead without declaring it."""

    _margin = 0  # samples that `_confine` gets to see on each side of a block

    def __init__(self, rate: int, sampling: JobSampling, regions: Sequence[Region]) -> None:
        super().__init__(rate, sampling, regions, self._margin)
        self._kept = _KEPT_SECONDS * rate

    @abstractmethod
    def _spans(self, region: Region, length: int, buffer: ReadBuffer | None) -> Sequence[Span]:
        """What is masked in a region. It is asked with a `buffer` as the region begins."""

    @abstractmethod
    def _confine(self, added: Samples, buffer: ReadBuffer, start: int) -> None:
        """Take out of the generated samples from `start` on whatever must not be added."""

    def _generated(self, region: Region, buffer: ReadBuffer, runner: Runner) -> Read:
        self._spans(region, buffer.signal.length, buffer)  # which may read on to a stream's end
        return super().generate(region, buffer, runner)

    def spans(self, region: Region, source_length: int) -> Sequence[Span]:
        return self._spans(region, source_length, None)

    def shape(self, generated: Samples, buffer: ReadBuffer, start: int) -> Samples:
        self._confine(generated, buffer, start)
        return generated

    def generate(self, region: Region, buffer: ReadBuffer, runner: Runner) -> Read:
        return self._generated(region, buffer, runner)

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        cost = super().cost(source_length, start, stop)
        _, last = cost.reads[0]
        return cost.reading(start - self._kept, max(last, stop + self._rate))
