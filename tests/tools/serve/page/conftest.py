import shlex
import shutil

import pytest

from a2sb_trt_tools import cli as command_line
from tests.support.page import TAP, Tab
from tests.support.server import chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def new_tab(browser):
    """No tab may raise an error, open a dialogue, break its rules, or ask anybody else."""
    faults = []
    settings = {
        "viewport": {"width": 1280, "height": 720},
        "has_touch": True,
        "permissions": ["clipboard-read", "clipboard-write"],
    }
    with browser.new_context(**settings) as context:
        context.add_init_script(TAP)

        def new_tab():
            page = context.new_page()
            page.on("pageerror", lambda error: faults.append(error))
            page.on("dialog", lambda dialog: faults.append(dialog))
            page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
            page.on("request", lambda call: "//127.0.0.1:" in call.url or faults.append(call.url))
            return Tab(page)

        yield new_tab
    assert faults == []


@pytest.fixture
def tab(server, new_tab):
    """With no file open."""
    opened = new_tab()
    opened.visit(server)
    return opened


@pytest.fixture
def editor(tab, song):
    tab.open(song)
    return tab


@pytest.fixture
def run_command(tmp_path, monkeypatch):
    """Run a command from the page beside a copy of its input, and give that folder."""

    def run(command, source):
        folder = tmp_path / "by-command"
        folder.mkdir(exist_ok=True)
        shutil.copy(source, folder)
        monkeypatch.chdir(folder)
        assert command_line.run(shlex.split(command)[1:]) == 0
        return folder

    return run
