"""Using the page as a person would, with the places of things worked out from the screen."""

import io
import re

import numpy as np
from matplotlib.image import imread
from playwright.sync_api import expect

expect.set_options(timeout=30_000)

_LEFT = 48  # the spectrogram's margins, in pixels
_TOP = 24
_RIGHT = 14
_BOTTOM = 22
_TOP_HZ = 22050

_DROP = """(files) => {
  const dataTransfer = new DataTransfer();
  for (const [name, bytes] of files) {
    dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  }
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""

# Notes every buffer that is playing, with its gain, so that a test can tell what is heard.
TAP = """
const Context = AudioContext;
AudioContext = class extends Context {
  constructor() { super({ sampleRate: 44100 }); }
};
globalThis.voices = new Map();
const connect = AudioNode.prototype.connect;
AudioBufferSourceNode.prototype.connect = function (level) {
  voices.set(this, level.gain);
  this.addEventListener("ended", () => voices.delete(this));
  return connect.call(this, level);
};
"""
_HEARD = """([channel, first, count]) => {
  const sum = new Float32Array(count);
  for (const [{ buffer }, gain] of voices) {
    const samples = buffer.getChannelData(channel).subarray(first, first + count);
    samples.forEach((sample, index) => (sum[index] += gain.value * sample));
  }
  return [...sum];
}"""


def seconds_in(clock):
    return sum(float(part) * 60**place for place, part in enumerate(reversed(clock.split(":"))))


def offset_of(share, hz, size):
    """Where a frequency lies on a spectrogram of that size, at a share of the time in view."""
    x = _LEFT + share * (size["width"] - _LEFT - _RIGHT)
    y = _TOP + (1 - hz / _TOP_HZ) * (size["height"] - _TOP - _BOTTOM)
    return x, y


class Tab:
    """A Playwright page, with the page's own ways added. `tab["name"]` is an element by its id."""

    def __init__(self, page):
        self.page = page

    def __getattr__(self, name):
        return getattr(self.page, name)

    def __getitem__(self, name):
        return self.page.locator(f"#{name}")

    @property
    def banners(self):
        return self["banners"].get_by_role("alert")

    def visit(self, server):
        self.goto(server.address)
        expect(self["open"]).to_be_enabled()

    def open(self, file):
        before = self["files"].locator("option").count()
        self.set_input_files("#picker", file)
        expect(self["files"].locator("option")).to_have_count(before + 1)
        self.shows(file.name)

    def drop(self, *files):
        """Each is a name and its bytes."""
        self.evaluate(_DROP, [[name, list(content)] for name, content in files])

    def shows(self, name):
        expect(self["command"]).to_be_visible()
        expect(self["command"]).to_contain_text(name)

    def drawn(self):
        expect(self["spectrogram"]).to_have_attribute("aria-busy", "false")

    def command(self):
        """Once it is that of the edits."""
        expect(self["command"]).to_be_visible()
        expect(self["command"]).to_have_attribute("aria-busy", "false")
        return self["command"].inner_text()

    def gaps(self):
        """The start and end of each that the command names."""
        found = re.findall(r"--gap ([\d.]+):([\d.]+)", self.command())
        return np.array(found, float).reshape(-1, 2)

    def view(self):
        text = self["scroll"].get_attribute("aria-valuetext")
        return [seconds_in(each) for each in text.split(" to ")]

    def selection(self):
        return [seconds_in(self[name].input_value()) for name in ("from", "to")]

    def place(self, seconds, hz):
        box = self["spectrogram"].bounding_box()
        start, end = self.view()
        x, y = offset_of((seconds - start) / (end - start), hz, box)
        return box["x"] + x, box["y"] + y

    def middle_of(self, name):
        expect(self[name]).to_be_visible()
        box = self[name].bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def click_at(self, seconds, hz):
        self.mouse.click(*self.place(seconds, hz))

    def drag_pixels(self, start, end):
        self.mouse.move(*start)
        self.mouse.down()
        self.mouse.move(*end, steps=2)
        self.mouse.up()

    def drag(self, start, end):
        """Each is a time and a frequency."""
        self.drag_pixels(self.place(*start), self.place(*end))

    def drag_handle(self, name, seconds=0, hz=0):
        """Move it by so much."""
        start = np.array(self.middle_of(f"{name}-handle"))
        shift = np.subtract(self.place(seconds, hz), self.place(0, 0))
        self.drag_pixels(start, start + shift)

    def enter(self, name, text):
        self[name].fill(text)
        self.keyboard.press("Enter")

    def keys(self, *keys):
        """Press them on the spectrogram."""
        self["spectrogram"].focus()
        for key in keys:
            self.keyboard.press(key)

    def play(self):
        self.keys("Space")
        expect(self["play"]).to_have_text("Stop")

    def heard(self, channel, first, count):
        """Samples of the loop that is playing, as they are mixed now."""
        return np.array(self.evaluate(_HEARD, [channel, first, count]))

    def brightness(self, seconds, hz):
        self.drawn()
        x, y = self.place(seconds, hz)
        picture = self.screenshot(clip={"x": x - 10, "y": y - 10, "width": 20, "height": 20})
        return imread(io.BytesIO(picture))[..., :3].mean()

    def download(self, link):
        with self.expect_download() as download:
            link.click()
        return download.value.suggested_filename, download.value.path().read_bytes()

    def download_result(self):
        """The newest job's."""
        return self.download(self["jobs"].locator("li").first.get_by_role("link", name="Download"))
