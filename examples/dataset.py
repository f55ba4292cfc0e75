"""A data-set pipeline: any folder of audio becomes restored FLAC, with a table of what was done.

    python examples/dataset.py IN OUT

The model is loaded once. A file that fails gets a row with its error, and the rest go on. Run it
again to carry on: files that have a row are skipped, and one that was stopped resumes.
"""

import json
import sys
from pathlib import Path

from a2sb_trt import A2SBError, BandwidthExtension, Inpainting, Restorer

TASKS = Inpainting(), BandwidthExtension()  # with no arguments, each finds its own damage


def restore(restorer: Restorer, source: Path, output: Path) -> dict[str, object]:
    try:
        report = restorer.restore_file(source, output, TASKS, subtype="PCM_16", overwrite=True)
    except A2SBError as error:
        return {"error": str(error)}
    # What lies above the cutoff and in the gaps is generated, which a data set should record.
    return {"cutoff_hz": report.cutoff_hz, "gaps": report.gaps, "model": report.model}


def main(inputs: Path, outputs: Path) -> None:
    outputs.mkdir(parents=True, exist_ok=True)
    sources = [path for path in sorted(inputs.rglob("*")) if path.is_file()]
    with Restorer() as restorer, (outputs / "metadata.jsonl").open("a+", encoding="ascii") as table:
        table.seek(0)
        done = {json.loads(line)["file_name"] for line in table}
        for source in sources:
            name = f"{source.relative_to(inputs).as_posix()}.flac"  # so a.mp3 and a.wav stay apart
            if name not in done and not source.is_relative_to(outputs):
                row = {"file_name": name} | restore(restorer, source, outputs / name)
                print(json.dumps(row), file=table, flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve())
