"""NVIDIA's published checkpoints, and fetching them."""

import functools
import hashlib
from pathlib import Path
from typing import NamedTuple

from a2sb_trt.common.notes import note
from a2sb_trt.errors import A2SBError, first_line, needs_extra

REPOSITORY = "nvidia/audio_to_audio_schrodinger_bridge"
REVISION = "c3d0f52831b3c1c216ad98736dc9fd9253d38342"
PAGE = f"https://huggingface.co/{REPOSITORY}"
LICENCE = f"NVIDIA's licence, for non-commercial use only: see {PAGE}"
WEIGHTS = 565_000_000  # of each expert, which its checkpoint holds in float32
_FLOAT32_BYTES = 4
_CHUNK_BYTES = 2**20
_LONGEST_CAUSE = 120


class Release(NamedTuple):
    file: str
    sha256: str


MODELS = {  # experts from low t to high
    "a2sb": (
        Release(
            "A2SB_twosplit_0.0_0.5_release.ckpt",
            "07ec74c7c2455383b39cdc3a214faf0857261b8d70cf58b1d351b1363a82b74b",
        ),
        Release(
            "A2SB_twosplit_0.5_1.0_release.ckpt",
            "92950134c19ea9b74c637aa414d9e192de2913adbf39fefe35a661dbb2357907",
        ),
    ),
    "a2sb-1": (
        Release(
            "A2SB_onesplit_0.0_1.0_release.ckpt",
            "fc3dac27c63ce736f5f9e72e12420afb65d63e7899947e6280d132a8f833b8ad",
        ),
    ),
}


def sha256(*paths: Path) -> str:
    """The hash of the files' contents, one after another."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            for chunk in iter(functools.partial(file.read, _CHUNK_BYTES), b""):
                digest.update(chunk)
    return digest.hexdigest()


def cache_folder() -> Path:
    """Where huggingface-hub keeps what it downloads."""
    with needs_extra("export", "downloading"):
        from huggingface_hub import constants
    return Path(constants.HF_HUB_CACHE)


def missing_bytes(name: str) -> int:
    """About how much of a model is still to be downloaded. The cache names files by their hash."""
    blobs = cache_folder() / f"models--{REPOSITORY.replace('/', '--')}" / "blobs"
    missing = 0
    for release in MODELS[name]:
        # On Windows the cache may have no links, and then holds a whole file under its name.
        whole = blobs.parent / "snapshots" / REVISION / "ckpt" / release.file
        if not whole.exists():
            fetched = sum(part.stat().st_size for part in blobs.glob(f"{release.sha256}*"))
            missing += max(0, _FLOAT32_BYTES * WEIGHTS - fetched)
    return missing


def download(name: str) -> list[Path]:
    """Fetch a model's checkpoints into huggingface-hub's cache, which resumes downloads."""
    with needs_extra("export", f"downloading {name}"):
        from huggingface_hub import hf_hub_download
    releases = MODELS[name]
    paths = []
    note(f"the {name} weights are under {LICENCE}")
    for release in releases:
        try:
            path = Path(hf_hub_download(REPOSITORY, f"ckpt/{release.file}", revision=REVISION))
        except Exception as error:  # from the hub, its HTTP client or the disk
            flags = " ".join(f"--checkpoint {each.file}" for each in releases)
            cause = first_line(error)[:_LONGEST_CAUSE]
            raise A2SBError(
                f"{name} could not be downloaded ({cause}): get the files from "
                f"{PAGE}/tree/{REVISION}/ckpt and run a2sb-trt build {flags}"
            ) from error
        found = sha256(path)
        if found != release.sha256:
            raise A2SBError(
                f"{release.file} has the sha256 {found}, not the published {release.sha256}: "
                f"delete {path.resolve()} and build again"
            )
        paths.append(path)
    return paths
