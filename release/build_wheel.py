"""Builds the sdist, and from it a manylinux wheel that installs with no compiler.

    python release/build_wheel.py FOLDER

auditwheel tags the wheel with the oldest glibc that it runs on, which this machine's libraries
decide. cibuildwheel builds in an older image, and for the other systems.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def _run(*words: object) -> None:
    """Run a module of this Python."""
    programs = Path(sys.executable).parent  # where auditwheel must find patchelf
    path = f"{programs}{os.pathsep}{os.environ['PATH']}"
    command = [sys.executable, "-m", *map(str, words)]
    subprocess.run(command, check=True, env=os.environ | {"PATH": path})


def main(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as plain:
        _run("build", "--no-isolation", "-Ccmake.define.A2SB_FOR_A_WHEEL=ON", "-o", plain, ROOT)
        _run("auditwheel", "repair", "--wheel-dir", folder, *Path(plain).glob("*.whl"))
        shutil.copy(next(Path(plain).glob("*.tar.gz")), folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
