"""The page's main path in Debian's Firefox, by Selenium: Playwright drives only its own builds."""

import io
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from matplotlib.image import imread
from selenium import webdriver

from a2sb_trt_tools import cli as command_line
from tests.platforms.test_foreign import HOME, run
from tests.support.audio import low_passed, music, write
from tests.support.page import offset_of
from tests.support.server import serving, until

pytestmark = pytest.mark.platforms

SECONDS = 6


def geckodriver():
    folder = HOME / "geckodriver"
    if not folder.exists():
        place = "--root-prefix", HOME / "conda-gecko", "--prefix", folder
        channel = "--override-channels", "--channel=conda-forge"
        run("micromamba", "create", "--yes", *place, *channel, "geckodriver")
    return folder / "bin" / "geckodriver"


@pytest.fixture
def sound_server(tmp_path, monkeypatch):
    """One that plays to nowhere. With none, Firefox's audio clock stands still."""
    socket = tmp_path / "pulse"
    modules = "module-null-sink", f"module-native-protocol-unix auth-anonymous=1 socket={socket}"
    words = ["pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no"]
    words += [f"--load={module}" for module in modules]
    monkeypatch.setenv("PULSE_SERVER", f"unix:{socket}")
    monkeypatch.setenv("PULSE_RUNTIME_PATH", str(tmp_path / "runtime"))
    with subprocess.Popen(words) as process:
        try:
            until(socket.exists)
            yield
        finally:
            process.terminate()


@pytest.fixture
def firefox(tmp_path, sound_server):
    options = webdriver.FirefoxOptions()
    options.binary_location = shutil.which("firefox-esr")
    options.add_argument("--headless")
    options.set_preference("network.dns.disabled", True)
    options.set_preference("browser.download.folderList", 2)  # the folder that follows
    options.set_preference("browser.download.dir", str(tmp_path / "downloads"))
    with webdriver.Firefox(options, webdriver.FirefoxService(str(geckodriver()))) as browser:
        browser.set_window_size(1024, 800)
        yield browser


class Window:
    def __init__(self, browser):
        self.browser = browser

    def __getitem__(self, name):
        return self.browser.find_element("id", name)

    def act(self):
        return webdriver.ActionChains(self.browser, duration=20)

    def command(self, part):
        until(lambda: part in self["command"].text)
        return self["command"].text

    def point_at(self, seconds, hz):
        size = self["spectrogram"].size
        x, y = offset_of(seconds / SECONDS, hz, size)
        from_middle = x - size["width"] / 2, y - size["height"] / 2
        return self.act().move_to_element_with_offset(self["spectrogram"], *from_middle)

    def brightness(self, seconds, hz):
        canvas = self["spectrogram"]
        until(lambda: canvas.get_attribute("aria-busy") == "false")
        x, y = map(int, offset_of(seconds / SECONDS, hz, canvas.size))
        picture = imread(io.BytesIO(canvas.screenshot_as_png))
        return picture[y - 10 : y + 10, x - 10 : x + 10, :3].mean()


def test_a_file_is_opened_edited_previewed_and_restored(firefox, tmp_path, monkeypatch):
    audio = low_passed(music(SECONDS * 44100, channels=2), 6000)
    audio[88200:89200] = 0
    song = write(tmp_path / "song.flac", audio)
    page = Window(firefox)
    with serving(tmp_path / "server", "--model=lite") as server:
        firefox.get(server.address)
        until(page["open"].is_enabled)
        page["picker"].send_keys(str(song))
        page.command("song.flac")

        page.point_at(2.01, 15000).click().perform()
        page.act().drag_and_drop_by_offset(page["end-handle"], 30, 0).perform()
        page.command("--gap 2.0:2.")
        page["cutoff"].send_keys(webdriver.Keys.CONTROL, "a")
        page["cutoff"].send_keys("5,000", webdriver.Keys.ENTER)
        command = page.command("--cutoff 5000")
        firefox.refresh()
        assert page.command("song.flac") == command

        page.point_at(2.5, 15000).click().send_keys(" ").perform()
        until(lambda: page["play"].text == "Stop")
        assert page.brightness(4, 8000) > 0.2 > page.brightness(1, 8000)
        until(lambda: page["position"].text.startswith("0:03"))

        page["restore"].click()
        until(lambda: "Done" in page["jobs"].text)
        firefox.find_element("link text", "Download").click()
        downloaded = tmp_path / "downloads" / "song.restored.flac"
        until(lambda: downloaded.exists() and downloaded.stat().st_size)
        assert page["banners"].text == ""
    monkeypatch.chdir(tmp_path)
    assert command_line.run(shlex.split(command)[1:]) == 0
    assert downloaded.read_bytes() == Path(downloaded.name).read_bytes()
