"""What the tests of `build` share."""

import re


def advised_command(said):
    """The words after the last "run a2sb-trt" in some messages, for the `cli` fixture."""
    return re.findall(r"run a2sb-trt (build .*)", said)[-1]
