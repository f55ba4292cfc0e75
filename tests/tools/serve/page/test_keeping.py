"""Edits and files outlast restarts, other tabs, Close, and a network that fails."""

import json
import re
import time
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.support.audio import music, write
from tests.support.server import serving, until

pytestmark = pytest.mark.slow

TOKENS = "the-first-of-two-tokens", "the-second-of-two-tokens"


@pytest.fixture(scope="module")
def other_song(tmp_path_factory):
    return write(tmp_path_factory.mktemp("other") / "other.flac", music(2 * 44100))


@pytest.fixture
def same_server(tmp_path):
    """Starts one run after another on one port."""
    port = 0

    @contextmanager
    def run(*words):
        nonlocal port
        with serving(tmp_path, "--model=lite", f"--port={port}", *words) as server:
            port = server.base_url.port
            yield server

    return run


def listed(tab):
    return tab["files"].locator("option")


def recordings(server):
    return [each["name"] for each in server.get("/v1/recordings").json()]


def test_a_restart_keeps_the_edits_and_says_that_the_jobs_are_gone(
    new_tab, same_server, song, other_song
):
    tab = new_tab()
    with same_server(song) as server:
        tab.visit(server)
        tab.shows("song.flac")
        tab.enter("cutoff", "5000")
        tab["restore"].click()
        expect(tab["jobs"]).to_contain_text("Done")
        tab.open(other_song)
        tab.enter("cutoff", "7000")
    expect(tab.banners).to_contain_text("does not answer")
    tab.enter("cutoff", "7100")
    with tab.expect_download():  # which fails, and leaves the page where it is
        tab.get_by_role("link", name="Download").click()

    with same_server(song) as server:
        expect(tab.banners).to_have_text(re.compile("restarted, so its jobs .* are gone"))
        tab.shows("other.flac --task bwe --task inpaint --cutoff 7100")
        expect(tab["job-section"]).to_be_hidden()
        tab.play()
        tab.reload()
        tab["files"].select_option(label="song.flac")
        tab.shows("song.flac --task bwe --task inpaint --cutoff 5000")

    with same_server(song) as server:  # since the reload, the page has no file to send again
        expect(tab.banners).to_contain_text(["restarted"])
        tab["files"].select_option(label="other.flac")
        expect(tab["invitation"]).to_contain_text("no longer has other.flac")
        tab.set_input_files("#picker", other_song)
        tab.shows("other.flac --task bwe --task inpaint --cutoff 7100")
        expect(listed(tab)).to_have_text(["song.flac", "other.flac"])


def test_a_new_token_is_asked_for_and_the_edits_return(new_tab, same_server, song):
    tab = new_tab()
    with same_server("--token", TOKENS[0], song) as server:
        tab.goto(server.address)
        tab.enter("token", "wrong")
        expect(tab.banners).to_have_text(["That is not the token."])
        tab.enter("token", TOKENS[0])
        tab.shows(str(song))
        expect(tab.banners).to_have_count(0)
        expect(tab["facts"]).to_have_text("0:06.0 · 44.1 kHz · stereo")
        assert server.stored() == []  # a named file is not uploaded
        tab.enter("cutoff", "5000")

    with same_server("--token", TOKENS[1], song):
        expect(tab["token"]).to_be_focused()
        expect(tab["editor"]).to_be_hidden()
        expect(tab.banners).to_have_count(0)
        tab.enter("token", TOKENS[1])
        tab.shows("--cutoff 5000")


def test_every_listed_file_stays_while_the_page_is_open(new_tab, same_server, song, other_song):
    keep_seconds = 3
    tab = new_tab()
    with same_server(f"--keep={keep_seconds / 60}") as server:
        tab.visit(server)
        tab.open(song)
        tab.enter("cutoff", "5000")
        tab.open(other_song)
        tab.reload()  # so that it could not send them again
        tab.shows("other.flac")
        time.sleep(1.5 * keep_seconds)
        tab["files"].select_option(label="song.flac")
        tab.shows("song.flac --task bwe --task inpaint --cutoff 5000")

        tab.close()
        until(lambda: not recordings(server))


def test_two_tabs_share_their_edits_and_not_their_views(editor, new_tab, server):
    second = new_tab()
    second.visit(server)
    second.shows("song.flac")
    editor.enter("cutoff", "5000")
    second.keys("+")
    editor.reload()
    editor.shows("--cutoff 5000")
    second.shows("--cutoff 5000")
    assert editor.view() == [0, 6]
    assert second.view() == [1.5, 4.5]

    second.keys("n")
    editor.shows("--gap 0.0:0.02")
    assert editor.command() == second.command()


def test_an_edit_builds_on_one_that_its_tab_was_not_told_of(editor, new_tab, server):
    frozen = new_tab()
    frozen.add_init_script(
        'for (const type of ["storage", "focus"]) '
        "addEventListener(type, (event) => event.stopImmediatePropagation(), true)"
    )
    frozen.visit(server)
    frozen.shows("song.flac")
    editor.enter("cutoff", "5000")
    assert "--cutoff" not in frozen.command()
    frozen.keys("n")
    editor.shows("--gap 0.0:0.02")
    assert "--cutoff 5000" in editor.command()


def test_a_double_click_closes_one_file_and_its_edits_return_with_it(
    tab, server, song, other_song, tmp_path
):
    tab.open(other_song)
    tab.open(song)
    tab.enter("cutoff", "5000")
    tab["close"].dblclick()
    tab.shows("other.flac")
    until(lambda: recordings(server) == ["other.flac"])

    tab.reload()
    tab.shows("other.flac")
    renamed = tmp_path / "renamed.flac"
    renamed.write_bytes(song.read_bytes())
    tab.open(renamed)
    assert "--cutoff 5000" in tab.command()


def test_edits_go_only_when_they_are_discarded(editor):
    unedited = editor.command()
    editor.enter("cutoff", "5000")
    editor["discard"].click()
    assert editor.command() == unedited
    assert editor.evaluate("localStorage.length") == 0
    editor["undo"].click()
    editor.reload()
    editor.shows("--cutoff 5000")


def test_close_stops_an_upload_and_closes_nothing_else(editor, server, tmp_path):
    large = write(tmp_path / "large.wav", music(44100).repeat(200))
    network = editor.context.new_cdp_session(editor.page)
    slow = {"offline": False, "latency": 0, "downloadThroughput": -1, "uploadThroughput": 200_000}
    network.send("Network.enable")
    network.send("Network.emulateNetworkConditions", slow)
    editor.set_input_files("#picker", large)
    expect(editor["invitation"]).to_contain_text("Sending large.wav")
    with editor.expect_event("requestfailed", lambda call: call.method == "POST"):
        editor["close"].click()
    editor.shows("song.flac")
    expect(listed(editor)).to_have_text(["song.flac"])
    expect(editor.banners).to_have_count(0)
    assert recordings(server) == ["song.flac"]


def test_a_reload_tells_of_a_file_that_was_not_sent(tab, song):
    tab.route("**/v1/recordings", lambda route: None)  # which never answers
    tab.set_input_files("#picker", song)
    expect(tab["invitation"]).to_contain_text("Sending song.flac")
    tab.reload()
    expect(tab.banners).to_contain_text(["song.flac had not been sent"])
    tab.unroute_all(behavior="ignoreErrors")


def test_a_named_file_that_has_changed_gets_no_job(new_tab, same_server, tmp_path):
    named = write(tmp_path / "named.flac", music(2 * 44100))
    tab = new_tab()
    with same_server(named) as server:
        tab.visit(server)
        tab.shows("named.flac")
        write(named, music(44100))
        tab["restore"].click()
        expect(tab.banners).to_contain_text(["named.flac: it has changed on the disk"])
        assert server.get("/v1/jobs").json() == []


def test_a_file_that_another_tab_closes_is_not_sent_again(editor, new_tab, server):
    second = new_tab()
    second.visit(server)
    second.shows("song.flac")
    second["close"].click()
    expect(editor.banners).to_contain_text(["song.flac was closed on another page"])
    expect(listed(editor)).to_have_count(0)
    assert recordings(server) == []


@pytest.mark.parametrize("how", ["no answer", 500, 502])
def test_each_request_may_fail_once(new_tab, server, song, how):
    tab = new_tab()
    failed = set()

    def fail_once(route):
        request = route.request.method, route.request.url
        if request in failed:
            route.continue_()
            return
        failed.add(request)
        if how == "no answer":
            route.abort()
        else:
            route.fulfill(status=how, body="it failed")

    tab.route("**/v1/**", fail_once)
    tab.visit(server)
    tab.open(song)
    tab.play()
    tab.drawn()
    tab["restore"].click()
    expect(tab["jobs"]).to_contain_text("Done")
    expect(tab.banners).to_have_count(0)
    tab.unroute_all(behavior="ignoreErrors")


def test_the_banner_clears_when_the_network_is_back(editor):
    editor.context.set_offline(True)
    editor.enter("cutoff", "5000")
    editor.keys("+", "+")
    expect(editor.banners).to_contain_text(["does not answer"])
    editor.context.set_offline(False)
    expect(editor.banners).to_have_count(0)
    assert "--cutoff 5000" in editor.command()
    editor.drawn()


def test_a_job_whose_reply_is_lost_is_not_started_twice(editor, server):
    lost = []

    def lose_the_first_reply(route):
        if route.request.method == "POST" and not lost:
            lost.append(route.fetch())
            route.abort()
        else:
            route.continue_()

    editor.route("**/v1/jobs", lose_the_first_reply)
    with editor.expect_response(lambda reply: reply.status == 202):
        editor["restore"].click()
    assert [reply.status for reply in lost] == [202]
    assert len(server.get("/v1/jobs").json()) == 1
    editor.unroute_all(behavior="ignoreErrors")


def test_a_full_store_is_told_of(editor):
    editor.evaluate(
        """() => {
          for (let size = 2 ** 22, count = 0; size >= 1; count++) {
            try { localStorage.setItem(count, "x".repeat(size)); } catch { size /= 2; }
          }
        }"""
    )
    editor.enter("cutoff", "5000")
    expect(editor.banners).to_contain_text(["will not outlast the page"])
    assert "--cutoff 5000" in editor.command()


def store(tab, server, stored):
    [recording] = server.get("/v1/recordings").json()
    key = f"a2sb-trt edits {recording['sha256']}"
    tab.evaluate("([key, text]) => localStorage.setItem(key, text)", [key, json.dumps(stored)])
    tab.reload()
    return key


def test_edits_of_version_1_open(editor, server):
    twins = [[3, 3.1, [1], "smeared", True, None], [3.01, 3.1, [2], "smeared", True, None]]
    choices = {
        "band": True,
        "cutoff": 5000,
        "mode": "add",
        "gain": -3,
        "passages": [{"start": 1, "end": 4}],
        "inpaint": True,
        "gaps": [[1, 1.5, None, "drawn", True, None], [3, 3.1, [1, 2], "smeared", True, twins]],
        "options": dict.fromkeys(["format", "subtype", "preset", "fill", "stereo"], "")
        | {"seed": "7"},
    }
    store(editor, server, {"version": 1, "choices": choices})
    assert editor.command() == (
        "a2sb-trt restore song.flac --task bwe --task inpaint --cutoff 5000 --band-gain -3 "
        "--band-mode add --passage 1:4 --gap 1.0:1.5 --gap 3.0:3.1@1 --gap 3.01:3.1@2 --seed 7 "
        "--model lite"
    )


def test_edits_of_a_later_version_are_left_as_they_are(editor, server):
    later = {"version": 2, "choices": "in another form"}
    key = store(editor, server, later)
    expect(editor.banners).to_contain_text(["A later release"])
    editor.enter("cutoff", "5000")
    expect(editor.banners).to_contain_text(["will not outlast the page"])
    assert json.loads(editor.evaluate("(key) => localStorage.getItem(key)", key)) == later
