// Draws the spectrogram with its axes, and over it the marks, the selection and the playhead.

import { drawMarks } from "./marks.js";
import { COLOURS, Pen } from "./pen.js";
import { Tiles } from "./tiles.js";
import { clock } from "./units.js";

const TICK_SECONDS = [
  0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30,
  60, 120, 300, 600, 1800, 3600, 21_600, 86_400,
];
const TICK_PIXELS = 84; // the least between two
const LOW_HEIGHT = 260; // in pixels, below which every other frequency is left out
const TAG_INSET = 6;
const TAG_DROP = 24; // from the top, which leaves the passages' bars clear
const VERSION_NAMES = { original: "ORIGINAL", restored: "RESTORED", changed: "ONLY WHAT CHANGED" };

export class Spectrogram {
  #canvas;
  #editor;
  #pen;
  #tiles;
  #isDue = false;

  constructor(canvas, editor) {
    const { edits, selection, view, audition, signal } = editor;
    this.#canvas = canvas;
    this.#editor = editor;
    this.#pen = new Pen(canvas.getContext("2d"));
    this.#tiles = new Tiles(signal);
    this.#tiles.on("gone", () => audition.forgetPreview(), signal);
    for (const part of [edits, selection, view, audition, this.#tiles]) {
      part.on("change", () => this.redraw(), signal);
    }
    const observer = new ResizeObserver(() => view.fit(canvas));
    observer.observe(canvas);
    signal.addEventListener("abort", () => observer.disconnect());
    view.fit(canvas);
  }

  redraw() {
    if (this.#isDue) return;
    this.#isDue = true;
    this.#canvas.ariaBusy = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      if (!this.#editor.signal.aborted) this.#draw();
    });
  }

  #clear() {
    const canvas = this.#canvas;
    const { context } = this.#pen;
    const width = Math.round(canvas.clientWidth * devicePixelRatio);
    const height = Math.round(canvas.clientHeight * devicePixelRatio);
    if (canvas.width !== width) canvas.width = width;
    if (canvas.height !== height) canvas.height = height;
    context.reset();
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = `11px ${getComputedStyle(canvas).fontFamily}`;
    context.textBaseline = "middle";
  }

  #draw() {
    const pen = this.#pen;
    const { view, audition } = this.#editor;
    this.#clear();
    this.#timeAxis();
    this.#frequencyAxis();
    pen.clip(view.left, 0, view.right, view.bottom);
    this.#tiles.missing = 0;
    pen.box(COLOURS.back, view.left, view.top, view.width, view.height);
    this.#tiles.draw(pen.context, view, `${this.#address}/spectrogram?`, view);
    if (audition.preview) this.#preview();
    this.#selection();
    drawMarks(pen, this.#editor);
    this.#caption();
    if (audition.position !== null) {
      pen.box(COLOURS.bright, view.x(audition.position) - 0.5, view.top, 1.5, view.height);
    }
    this.#canvas.ariaBusy = this.#tiles.missing > 0;
  }

  get #address() {
    return `recordings/${this.#editor.edits.recording.id}`;
  }

  #timeAxis() {
    const pen = this.#pen;
    const { view } = this.#editor;
    const isWideEnough = (seconds) => (seconds / view.span) * view.width >= TICK_PIXELS;
    const tick = TICK_SECONDS.find(isWideEnough) ?? TICK_SECONDS.at(-1);
    const digits = Math.max(0, -Math.floor(Math.log10(tick)));
    for (let count = Math.ceil(view.start / tick); count * tick <= view.end; count++) {
      const x = Math.round(view.x(count * tick));
      const text = clock(count * tick, digits);
      pen.box(COLOURS.tick, x, 6, 1, view.top - 6);
      if (x + pen.tagWidth(text) < view.right) pen.text(COLOURS.quiet, text, x + 5, view.top / 2);
    }
  }

  #frequencyAxis() {
    const pen = this.#pen;
    const { view } = this.#editor;
    const step = view.height > LOW_HEIGHT ? 2000 : 4000;
    for (let hz = 0; hz < view.topHz - 500; hz += step) {
      pen.box(COLOURS.tick, view.left - 4, Math.round(view.y(hz)) - 1, 4, 1);
      pen.text(COLOURS.quiet, hz ? `${hz / 1000}k` : "0 Hz", view.left - 8, view.y(hz), "right");
    }
  }

  #preview() {
    const { context } = this.#pen;
    const { view, audition } = this.#editor;
    const { preview, version } = audition;
    const start = Math.max(preview.start, view.start);
    const end = Math.min(preview.end, view.end);
    if (version === "original" || start >= end) return;
    const address = `${this.#address}/previews/${preview.id}/spectrogram?version=${version}&`;
    context.save();
    this.#pen.clip(view.x(start), view.top, view.x(end), view.bottom);
    this.#tiles.draw(context, view, address, { start, end });
    context.restore();
  }

  #captionText() {
    const { selection, audition } = this.#editor;
    if (audition.state === "loading") return "Restoring…";
    if (audition.preview) return VERSION_NAMES[audition.version];
    const { start, end } = selection.heard;
    if (end >= selection.end) return "Space: hear and see this restored";
    return `Space: hear and see the first ${Math.round(end - start)} s of this restored`;
  }

  #caption() {
    const pen = this.#pen;
    const { view, selection, audition } = this.#editor;
    const stretch = audition.preview ?? selection.heard;
    if (!view.meets(stretch)) return;
    const text = this.#captionText();
    const left = view.x(Math.max(stretch.start, view.start)) + TAG_INSET;
    const x = Math.min(left, view.right - pen.tagWidth(text) - TAG_INSET);
    pen.tag(audition.preview ? COLOURS.bright : COLOURS.quiet, text, x, view.top + TAG_DROP);
  }

  #selection() {
    const pen = this.#pen;
    const { view, selection } = this.#editor;
    const { start, end } = selection.item ? selection.heard : selection;
    const left = view.x(start);
    const right = view.x(end);
    pen.box(COLOURS.bright, left, 0, Math.max(right - left, 2), view.top, 0.18);
    for (const x of [left, Math.max(right - 1, left)]) {
      pen.box(COLOURS.bright, Math.round(x), 0, 1, view.bottom, 0.6);
    }
  }
}
