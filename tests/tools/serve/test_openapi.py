"""schemathesis, against the server's own document."""

import pytest
import schemathesis
from hypothesis import given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import content_type_conformance, response_schema_conformance

from tests.support.audio import music, write
from tests.support.server import serving

pytestmark = pytest.mark.slow

CHECKS = [not_a_server_error, content_type_conformance, response_schema_conformance]


def variants(case, ids, audio):
    """Made-up ids and files get no further than a refusal, so each case is also sent with real
    ones: with one of its fields, and with none."""
    yield case
    case.path_parameters = {key: ids[key] for key in case.path_parameters or ()}
    if isinstance(case.body, dict):
        needed = {"task": ["bwe"]} if "{" in case.path else {"file": audio}
        case.body = dict([*case.body.items()][-1:]) | needed
        yield case
        case.body = needed
    yield case


def test_no_request_gets_a_server_error(toy_models, tmp_path):
    audio, served = write(tmp_path / "a.flac", music(4000, 8000), 8000), set()

    def check(operation, mode, ids):
        @settings(max_examples=12)
        @given(operation.as_strategy(generation_mode=mode))
        def send(case):
            for each in variants(case, ids, audio.read_bytes()):
                if each.call_and_validate(checks=CHECKS).status_code < 300:
                    served.add(operation.label)

        send()

    with serving(tmp_path, "--model", toy_models[1], "--max-queue=999") as server:
        schema = schemathesis.openapi.from_url(f"{server.address}openapi.json")
        operations = [each.ok() for each in schema.get_all_operations()]
        for operation in operations:
            route, recording = server.open_recording(audio)
            job = server.in_state(server.submit(audio), "done")
            preview = server.send_form(f"{route}/previews", task="bwe").json()
            ids = {"recording": recording["id"], "job": job["id"], "preview": preview["id"]}
            check(operation, GenerationMode.POSITIVE, ids)
            if operation.query or operation.body:
                check(operation, GenerationMode.NEGATIVE, ids)
            for each in server.get("/v1/jobs").json():
                server.delete(f"/v1/jobs/{each['id']}")
    assert served == {operation.label for operation in operations}
