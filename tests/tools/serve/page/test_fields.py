"""A field takes what is typed or refuses it, and the command and the job are what it says."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.server import until

pytestmark = pytest.mark.slow

READ_CUTOFFS = {
    "12,000": 12000,
    "12.5": 12500,
    "11.000": 11000,
    "9,5": 9500,
    "13 000": 13000,
    "3.5k": 3500,
    "14,25 kHz": 14250,
    " 4000 Hz": 4000,
    "1,500": 1500,
}
REFUSED_CUTOFFS = "50", "12.5 Hz", "30000", "100,000", "0", "-4000", "4e3", "twelve", "1,2,3"


def refusal(tab, name):
    return tab[f"{name}-refusal"]


def test_a_cutoff_is_read_as_people_type_it(editor):
    for typed, hz in READ_CUTOFFS.items():
        editor.enter("cutoff", typed)
        assert f"--cutoff {hz} " in editor.command(), typed
        expect(editor["cutoff"]).to_have_value(str(hz))
    editor.enter("cutoff", "")
    assert "--cutoff" not in editor.command()


def test_an_unclear_cutoff_is_refused_and_starts_no_job(editor, server):
    before = editor.command()
    for typed in REFUSED_CUTOFFS:
        editor["cutoff"].press("Escape")
        expect(refusal(editor, "cutoff")).to_be_empty()
        editor.enter("cutoff", typed)
        expect(refusal(editor, "cutoff")).to_be_visible()
        expect(editor["cutoff"]).to_have_value(typed)
        assert editor.command() == before, typed
    editor["restore"].click()
    expect(editor["cutoff"]).to_be_focused()

    editor["cutoff"].fill("5000")
    editor["restore"].click()
    expect(editor["jobs"]).to_contain_text("Done")
    [job] = server.get("/v1/jobs").json()
    assert "--cutoff 5000" in job["command"]


def test_a_gap_that_cannot_be_is_refused(editor):
    before = editor.command()
    editor.keys("]")
    refused = [
        ("gap-end", "1.5", "after its start"),
        ("gap-end", "7", "ends at 0:06.000"),
        ("gap-end", "0:75", "Write a time"),
        ("gap-end", "2,500", "thousands or decimals"),
        ("gap-start", "3", "before its end"),
    ]
    for name, typed, reason in refused:
        editor.enter(name, typed)
        expect(refusal(editor, name)).to_contain_text(reason)
        assert editor.command() == before
        editor.keyboard.press("Escape")
    editor.enter("gap-end", "2,5")
    editor.enter("gap-start", "1900 ms")
    assert editor.gaps().tolist() == [[1.9, 2.5]]


def test_either_end_of_a_gap_may_be_typed_first(editor):
    editor.keys("]")
    editor.enter("gap-start", "3")
    editor.enter("gap-end", "3.02")
    assert editor.gaps().tolist() == [[3, 3.02]]
    editor.enter("gap-end", "1.02")
    editor.enter("gap-start", "1")
    assert editor.gaps().tolist() == [[1, 1.02]]
    expect(editor.locator("[aria-invalid=true]")).to_have_count(0)


def test_what_was_typed_goes_to_its_own_gap(editor):
    editor.keys("n")
    editor["gap-end"].fill("0.5")
    editor.click_at(2.01, 15000)
    assert editor.gaps() == pytest.approx(np.array([[0, 0.5], [2, 2.0227]]), abs=1e-4)
    expect(editor["gap-count"]).to_have_text("Gap 2 of 2")


def test_copy_gives_the_command_of_what_was_just_typed(editor):
    waiting = []
    editor.route("**/command*", lambda route: waiting.append(route))
    editor["cutoff"].fill("5000")
    editor["copy"].click()
    until(lambda: editor.wait_for_timeout(1) or waiting)
    waiting[0].continue_()
    expect(editor["copy"]).to_have_text("Copied")
    assert "--cutoff 5000" in editor.evaluate("navigator.clipboard.readText()")


def test_a_click_on_restore_counts_though_a_banner_closes_under_it(editor, server):
    editor.context.set_offline(True)
    editor.enter("cutoff", "5000")
    expect(editor.banners).to_have_count(1)
    editor.mouse.move(*editor.middle_of("restore"))
    editor.mouse.down()
    editor.context.set_offline(False)
    expect(editor.banners).to_have_count(0)
    editor.mouse.up()
    expect(editor["jobs"]).to_contain_text("Done")


def test_the_keyboard_reaches_everything(editor):
    editor.keys("n", "+")
    editor.locator("summary").first.press("Enter")
    visible = "button:visible:enabled, select:visible, input:visible:not([type=radio])"
    name = "each.id || each.name || each.value"
    wanted = set(editor.locator(visible).evaluate_all(f"all => all.map((each) => {name})"))
    for _ in range(len(wanted) + 15):
        editor.keyboard.press("Tab")
        wanted.discard(editor.evaluate(f"((each) => {name})(document.activeElement)"))
    assert wanted == set()

    editor.enter("from", "4")
    editor.enter("to", "0:04.25")
    editor.keys("z", "ArrowRight")
    assert editor.view() == [4.035, 4.335]
    editor.keys("n")
    assert editor.gaps()[-1].tolist() == [4, 4.25]
