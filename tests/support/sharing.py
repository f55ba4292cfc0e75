"""What is slow to make is made once in a run, by whichever of its workers needs it first."""

import os
import shutil

from filelock import FileLock


def folder_of_the_run(tmp_path_factory):
    """Under xdist, each worker's temporary folder lies in one that is new for each run."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


def made_once(tmp_path_factory, name, fill):
    """The folder `name`, after `fill` has filled it. Nothing may change it afterwards."""
    folder = folder_of_the_run(tmp_path_factory) / name
    finished = folder.with_suffix(".finished")
    with FileLock(folder.with_suffix(".lock")):
        if not finished.exists():
            shutil.rmtree(folder, ignore_errors=True)  # which a failed attempt has left
            folder.mkdir()
            fill(folder)
            finished.touch()
    return folder
