"""The archives of what earlier releases stored."""

import tarfile

from tests.support.audio import ROOT

RELEASED = ROOT / "tests" / "released"


def unpack(release, folder):
    with tarfile.open(RELEASED / f"{release}.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = folder / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
