"""The models that an evaluation scores. Checkpoints are built into a folder that lasts as long."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from a2sb_trt.backends import Settings
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model, read_model
from a2sb_trt_export.build import BuildRequest, build
from a2sb_trt_export.naming import name_for


class NamedModel(NamedTuple):
    name: str  # in the results
    model: Model


def _built(checkpoints: Sequence[Path], folder: Path, backend: str, settings: Settings) -> Model:
    precision = "fp32" if settings.precision == "int16" else settings.precision  # which runs it
    request = BuildRequest(
        checkpoints=checkpoints,
        backend=backend,
        precision=precision,
        output=folder / name_for(checkpoints, None),
        device=settings.device,
    )
    return read_model(build(request).folder)


def is_checkpoint(name: str) -> bool:
    """Whether a --model is a file. A model's name wins over a file of that name."""
    return name not in catalogue.NAMES and Path(name).is_file()


@contextmanager
def opened_models(
    names: Sequence[str], experts: Sequence[Path], backend: str, settings: Settings
) -> Iterator[list[NamedModel]]:
    """Give each named model or lone checkpoint, and then the model that has these experts.

    Where there are several, they keep the names that the user gave, since their own may be equal.
    """
    distinct = list(dict.fromkeys(names))
    are_several = len(distinct) > 1 or bool(distinct and experts)
    found = []
    with TemporaryDirectory(prefix="a2sb-eval-") as folder:
        for number, name in enumerate(distinct):
            if is_checkpoint(name):
                model = _built([Path(name)], Path(folder, str(number)), backend, settings)
            else:
                model = catalogue.find_model(name)
            found.append(NamedModel(name if are_several else model.name, model))
        if experts:
            model = _built(experts, Path(folder, "experts"), backend, settings)
            shown = f"{model.name} (checkpoints)" if model.name in distinct else model.name
            found.append(NamedModel(shown, model))
        yield found


def each_split(models: Sequence[NamedModel], partitions: Sequence[int]) -> list[NamedModel]:
    """Each model once for each number of partitions, or as it is if none is given."""
    found = []
    for name, model in models:
        variants = [catalogue.with_partitions(model, count) for count in dict.fromkeys(partitions)]
        found += [NamedModel(name, variant) for variant in variants or [model]]
    return found
