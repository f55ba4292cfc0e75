"""Builds lite's three sets of experts into one folder, laid out as the package holds it.

python training/bundle.py CHECKPOINTS FOLDER
"""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

from a2sb_trt.common import atomic
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import read_model, write_manifest
from a2sb_trt_export.build import BuildRequest, build


def _checkpoint_names(count: int) -> list[str]:
    """As reproduce.sh names them."""
    if count == 1:
        return ["all.ckpt"]
    return [f"expert-{index + 1}of{count}.ckpt" for index in range(count)]


def main(checkpoints: Path, folder: Path) -> None:
    with atomic.draft_folder(folder) as draft:
        for count in (4, 2, 1):
            paths = [checkpoints / name for name in _checkpoint_names(count)]
            place = draft if count == 4 else draft / catalogue.fewer_experts(count)
            request = BuildRequest(
                checkpoints=paths, backend="openvino", precision="fp32", output=place
            )
            build(request)
            write_manifest(replace(read_model(place), name="lite", licence="MIT; see CREDITS.md"))
        shutil.copyfile(catalogue.LITE / "CREDITS.md", draft / "CREDITS.md")
        atomic.replace_folder(draft, folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
