import pytest

from a2sb_trt import BandwidthExtension, Inpainting, Options


@pytest.fixture
def carry(restorer, tmp_path):
    """Restores a file in which there is nothing to mend, or with `bwe` its band.

    Gives the output and the notes.
    """

    def run(source, name, *, bwe=False, subtype=None, **options):
        task = BandwidthExtension(4000) if bwe else Inpainting([])
        output = tmp_path / name
        options = Options(steps=2, **options)
        report = restorer.restore_file(source, output, task, options, subtype=subtype)
        return output, "\n".join(note for note in report.notes if "no gaps" not in note)

    return run
