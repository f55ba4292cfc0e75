"""The architecture of a model folder: named by its manifest, or else found in its checkpoint."""

import json

import pytest

from a2sb_trt import InputError
from a2sb_trt.models.architecture import ARCHITECTURES, search_checkpoint
from a2sb_trt.models.catalogue import find_model, with_partitions
from a2sb_trt.models.manifest import Model, read_model
from a2sb_trt_export.checkpoint import Checkpoint, write_checkpoint
from tests.support import toy


def edit_manifest(folder, **fields):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def folder_with_checkpoint(folder, architecture):
    """A toy model with no field, whose checkpoint names `architecture`."""
    toy.write_model(folder)
    write_checkpoint(folder / "rest", Checkpoint(architecture, {}))
    [expert] = json.loads((folder / "manifest.json").read_text())["experts"]
    expert["rest"] = "rest"
    expert["files"]["rest"] = (folder / "rest").stat().st_size
    edit_manifest(folder, experts=[expert])
    return folder


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_without_the_field_the_checkpoint_is_searched(tmp_path, name):
    model = read_model(folder_with_checkpoint(tmp_path, name))
    assert model.architecture == name
    assert model.published_architecture == (name == "a2sb")


@pytest.mark.parametrize(("named", "stored"), [("a2sb", "lite-3"), ("lite-3", "a2sb")])
def test_the_field_wins_over_the_checkpoint(tmp_path, named, stored):
    edit_manifest(folder_with_checkpoint(tmp_path, stored), architecture=named)
    model = read_model(tmp_path)
    assert model.architecture == named
    assert model.published_architecture == (named == "a2sb")


def test_an_unknown_architecture_opens_with_cautious_defaults_and_keeps_its_name(cli, tmp_path):
    folder = folder_with_checkpoint(tmp_path / "later", "a2sb")
    edit_manifest(folder, architecture="a2sb-9")
    assert cli("build --model ./later --backend openvino -o copy").status == 0
    model = read_model(tmp_path / "copy")
    assert model.architecture == "a2sb-9"
    assert not model.published_architecture


@pytest.mark.parametrize("value", [3, ["a2sb"], "a\nb"])
def test_a_field_that_is_no_name_is_refused(tmp_path, value):
    edit_manifest(toy.write_model(tmp_path), architecture=value)
    with pytest.raises(InputError, match="its architecture is not a short line of text"):
        read_model(tmp_path)


def test_every_bundled_set_names_the_architecture_of_its_checkpoints():
    for count in (1, 2, 4):
        folder = with_partitions(find_model("lite"), count).folder
        content = json.loads((folder / "manifest.json").read_text())
        assert content["version"] == 1
        assert content["architecture"] == search_checkpoint(folder / "expert-0.rest") == "lite-4"


def test_a_model_can_be_made_by_position(tmp_path):
    values = (tmp_path, "m", "MIT", "fp32", 3, (), (0,))
    assert not Model(*values).published_architecture
    assert Model(*values, True).published_architecture
