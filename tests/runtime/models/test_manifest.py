"""Model manifests with a value of the wrong kind in any place."""

from tests.fuzz import manifest


def test_each_odd_value_in_each_place_gives_a_model_or_a_one_line_error():
    for place in range(manifest.PLACES):
        for value in range(len(manifest.ODD)):
            manifest.run(manifest.EDITS + bytes([place, value]))
