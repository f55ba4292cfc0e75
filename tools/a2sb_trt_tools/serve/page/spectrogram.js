// Draws the spectrogram with its axes, and over it the cutoffs, gaps, selection and playhead.

import { clock, showError } from "./common.js";
import { Tiles } from "./tiles.js";
import { View } from "./view.js";

const CUTOFF = "#56d4ee";
const GAP = "#8cf58c";
const UNSURE = "#ffd95e";
const QUIET = "#97a0b0";
const TICKS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 21600, 86400];
const NAMES = { original: "ORIGINAL", restored: "RESTORED", changed: "ONLY WHAT CHANGED" };

export class Spectrogram {
  #due = false;

  constructor(canvas, edits, audition, onView) {
    Object.assign(this, { canvas, edits, audition, context: canvas.getContext("2d") });
    this.tiles = new Tiles(() => this.redraw(), showError);
    this.view = new View(edits.recording.seconds, edits.recording.top_hz, () => (this.redraw(), onView()));
    this.observer = new ResizeObserver(() => this.#draw());
    this.observer.observe(canvas);
  }

  close() {
    this.observer.disconnect();
    this.closed = true;
  }

  redraw() {
    if (this.#due || this.closed) return;
    this.#due = true;
    this.canvas.ariaBusy = true;
    requestAnimationFrame(() => ((this.#due = false), this.#draw()));
  }

  #draw() {
    const { canvas, context, view } = this;
    if (this.closed || !canvas.clientWidth) return;
    const size = [canvas.clientWidth, canvas.clientHeight].map((each) => Math.round(each * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    view.width = canvas.clientWidth - view.left - 14;
    view.height = canvas.clientHeight - view.top - 6;
    context.reset();
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = `11px ${getComputedStyle(canvas).fontFamily}`;
    context.textBaseline = "middle";
    this.#axes();
    this.#clip(view.start, view.end, 0);
    this.#sound();
    this.#selection();
    if (this.edits.choices.inpaint) this.#gaps();
    if (this.edits.choices.band) this.#cutoffs();
    const position = this.audition.position();
    if (position !== null) this.#box("#fff", view.x(position) - 0.5, view.top, 1.5, view.height);
    canvas.ariaBusy = this.tiles.missing > 0;
  }

  #clip(start, end, top) {
    const { context, view } = this;
    context.beginPath();
    context.rect(view.x(start), top, view.x(end) - view.x(start), view.top + view.height - top);
    context.clip();
  }

  #box(colour, ...place) {
    this.context.fillStyle = colour;
    this.context.fillRect(...place);
  }

  #text(colour, text, x, y, align = "left") {
    Object.assign(this.context, { fillStyle: colour, textAlign: align });
    this.context.fillText(text, x, y);
  }

  #tag(colour, text, x, y) {
    this.#box("#0e1014d9", x, y - 9, this.context.measureText(text).width + 12, 18);
    this.#text(colour, text, x + 6, y + 0.5);
  }

  #axes() {
    const { view } = this;
    const tick = TICKS.find((each) => (each / view.span) * view.width >= 84) ?? TICKS.at(-1);
    const digits = Math.max(0, -Math.floor(Math.log10(tick)));
    for (let count = Math.ceil(view.start / tick); count * tick <= view.end; count++) {
      const x = Math.round(view.x(count * tick));
      this.#box("#4a5263", x, 6, 1, view.top - 6);
      if (x < view.left + view.width - 40) this.#text(QUIET, clock(count * tick, digits), x + 5, 12);
    }
    for (let hz = 0; hz < view.topHz - 500; hz += view.height > 260 ? 2000 : 4000) {
      this.#box("#4a5263", view.left - 4, Math.round(view.y(hz)) - 1, 4, 1);
      this.#text(QUIET, hz ? `${hz / 1000}k` : "0 Hz", view.left - 8, view.y(hz), "right");
    }
  }

  #sound() {
    const { context, view, tiles } = this;
    const { preview, version } = this.audition;
    const address = `recordings/${this.edits.recording.id}`;
    tiles.missing = 0;
    this.#box("#06070c", view.left, view.top, view.width, view.height);
    tiles.draw(context, view, `${address}/spectrogram?`, view.start, view.end);
    if (!preview) return this.#invite();
    const [start, end] = [Math.max(preview.start, view.start), Math.min(preview.end, view.end)];
    if (start >= end) return;
    context.save();
    this.#clip(start, end, view.top);
    if (version !== "original") {
      tiles.draw(context, view, `${address}/previews/${preview.id}/spectrogram?version=${version}&`, start, end);
    }
    this.#tag("#fff", NAMES[version], view.x(start) + 6, view.top + 14);
    context.restore();
  }

  #invite() {
    const { view, audition } = this;
    const { start, end } = this.edits.selection;
    const stretch = end - start > audition.longestSeconds ? `the first ${audition.longestSeconds} s of this` : "this";
    const text = audition.state === "loading" ? "Restoring…" : `Space: hear and see ${stretch} restored`;
    const x = Math.min(view.x(Math.max(start, view.start)) + 6, view.left + view.width - this.context.measureText(text).width - 18);
    if (start < view.end && end > view.start) this.#tag(QUIET, text, x, view.top + 14);
  }

  #selection() {
    const { view } = this;
    const [left, right] = [view.x(this.edits.selection.start), view.x(this.edits.selection.end)];
    this.#box("#ffffff2e", left, 0, Math.max(right - left, 2), view.top);
    for (const x of [left, right - 1]) this.#box("#ffffffa0", Math.round(x), 0, 1, view.top + view.height);
  }

  #gaps() {
    const { view, edits } = this;
    let drawnTo = -Infinity;
    edits.gaps.forEach((gap, index) => {
      const chosen = index === edits.chosenGap;
      const [left, right] = [view.x(gap.start), view.x(gap.end)];
      if (gap.end < view.start || gap.start > view.end || (right < drawnTo + 1 && left > drawnTo - 2 && !chosen)) return;
      drawnTo = right;
      const [colour, width] = [gap.filled ? GAP : UNSURE, Math.max(right - left, 1)];
      this.#box(colour + (chosen ? "24" : "10"), left, view.top, width, view.height);
      for (const x of [left, left + width]) this.#box(colour + (chosen ? "" : "80"), x - 0.5, view.top, 1, view.height);
      this.#box(colour, left - 3, view.top + view.height - (chosen ? 12 : 7), width + 6, 12);
    });
  }

  #cutoffs() {
    const { view, edits } = this;
    for (const { start, end, cutoff_hz: hz, channels } of edits.sections) {
      const [left, right] = [Math.max(view.x(start), view.left), Math.min(view.x(end), view.left + view.width)];
      this.#box(CUTOFF, left, Math.round(view.y(hz)) - 0.5, Math.max(right - left, 0), 1.5);
      const own = channels?.length < edits.recording.channels ? `, channel ${channels.join("+")}` : "";
      const text = `↕ ${(hz / 1000).toFixed(2)} kHz${own}`;
      const width = this.context.measureText(text).width + 18;
      if (right - left > width) this.#tag(CUTOFF, text, right - width, Math.max(view.y(hz) - 13, view.top + 10));
    }
  }
}
