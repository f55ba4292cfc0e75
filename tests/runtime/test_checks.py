"""What the API tells of a file or a job before a model is loaded."""

import io

import pytest

from a2sb_trt import (
    OUTPUT_EXTENSIONS,
    FileInfo,
    InputError,
    OutputExistsError,
    check_format,
    check_job,
    inspect_file,
)
from tests.support.audio import music, write


@pytest.mark.parametrize(("subtype", "size"), [("PCM_24", 4), ("PCM_32", 8)])
def test_a_files_shape(tmp_path, subtype, size):
    source = write(tmp_path / "a.wav", music(8000, 16000, channels=2), 16000, subtype=subtype)
    assert inspect_file(source) == FileInfo(16000, 2, size, None)
    seconds = []
    assert inspect_file(source, decode=True, progress=seconds.append).length == 8000
    assert seconds[-1] == 0.5


def test_a_file_that_is_no_audio_is_named(tmp_path):
    (tmp_path / "a.wav").touch()
    with pytest.raises(InputError, match=r"a\.wav: the file is empty"):
        inspect_file(tmp_path / "a.wav")


def test_a_job_is_checked_and_named_and_nothing_is_written(tmp_path):
    source = write(tmp_path / "a.mp3", music(9000))
    result = tmp_path / "a.restored.flac"
    assert check_job(source, None) == str(result)
    assert check_job(io.BytesIO(), io.BytesIO()) == "-"
    assert list(tmp_path.iterdir()) == [source]

    result.write_text("precious")
    with pytest.raises(OutputExistsError):
        check_job(source, None)
    assert check_job(source, None, overwrite=True) == str(result)
    with pytest.raises(InputError, match="never overwritten"):
        check_job(source, source, overwrite=True)


def test_formats():
    for extension in OUTPUT_EXTENSIONS:
        check_format(f"a{extension}")
    with pytest.raises(InputError, match="no known extension"):
        check_format("a.doc")
    with pytest.raises(InputError, match="cannot hold FLOAT"):
        check_format("a.flac", "FLOAT")
