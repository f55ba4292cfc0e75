// What the user has decided about one recording. It is kept in the browser, so a reload loses none.

import { clamp } from "./common.js";

export const LOWEST_CUTOFF = 100;
const FIRST_SELECTION_SECONDS = 10;
const UNDO_STEPS = 100;

export class Edits extends EventTarget {
  #history = [];

  constructor(recording) {
    super();
    this.recording = recording;
    this.key = `a2sb-trt ${recording.id}`;
    const stored = JSON.parse(localStorage.getItem(this.key));
    // A cutoff or gaps of null are those that were found.
    this.choices = stored?.choices ?? { band: true, cutoff: null, inpaint: true, gaps: null, options: {} };
    this.selection = stored?.selection ?? { start: 0, end: Math.min(FIRST_SELECTION_SECONDS, recording.seconds) };
    this.chosenGap = -1;
  }

  /** Drop what is stored about recordings that the server no longer has. */
  static forgetAllBut(ids) {
    for (const key of Object.keys(localStorage)) {
      if (key.startsWith("a2sb-trt ") && !ids.includes(key.split(" ")[1])) localStorage.removeItem(key);
    }
  }

  get gaps() {
    return this.choices.gaps ?? this.recording.damage.details.dropouts;
  }

  get sections() {
    const { choices, recording } = this;
    if (choices.cutoff === null) return recording.damage.details.sections;
    return [{ start: 0, end: recording.seconds, cutoff_hz: choices.cutoff }];
  }

  get cutoff() {
    return this.choices.cutoff ?? this.recording.damage.cutoff_hz;
  }

  /** Choices are replaced and never changed, so undoing is going back to an earlier one. */
  choose(changes) {
    this.choices = { ...this.choices, ...changes };
    this.#changed();
  }

  /** End one step of editing: a drag, a key or an entry. */
  commit() {
    if (this.#history.at(-1) !== this.choices) this.#history = [...this.#history.slice(-UNDO_STEPS), this.choices];
    try {
      localStorage.setItem(this.key, JSON.stringify({ choices: this.choices, selection: this.selection }));
    } catch {
      // The browser's store is full. The edits still hold until a reload.
    }
    this.dispatchEvent(new Event("commit"));
  }

  undo() {
    if (this.#history.length < 2) return;
    this.#history.pop();
    this.chosenGap = -1;
    this.choose(this.#history.pop());
  }

  #changed() {
    if (this.chosenGap >= this.gaps.length) this.chosenGap = -1;
    this.dispatchEvent(new Event("change"));
  }

  /** In order, on whole samples, inside the recording and not empty. */
  #stretch(a, b) {
    const { rate, seconds } = this.recording;
    const length = Math.round(seconds * rate);
    const first = clamp(Math.round(Math.min(a, b) * rate), 0, length - 1);
    return { start: first / rate, end: clamp(Math.round(Math.max(a, b) * rate), first + 1, length) / rate };
  }

  select(a, b) {
    this.selection = this.#stretch(a, b);
    this.#changed();
  }

  setCutoff(hz) {
    this.choose({ band: true, cutoff: Math.round(clamp(hz, LOWEST_CUTOFF, Math.min(this.recording.top_hz, 22000))) });
  }

  chooseGap(index) {
    this.chosenGap = index;
    this.#changed();
  }

  #replaceChosenGap(gap) {
    const others = this.gaps.filter((_, index) => index !== this.chosenGap);
    const gaps = gap ? [...others, gap].sort((a, b) => a.start - b.start) : others;
    this.chosenGap = gaps.indexOf(gap);
    this.choose({ inpaint: true, gaps });
  }

  addGap(a, b) {
    this.chosenGap = -1;
    this.#replaceChosenGap({ ...this.#stretch(a, b), channel: null, kind: "drawn", filled: true });
  }

  changeGap(changes) {
    const gap = { ...this.gaps[this.chosenGap], ...changes };
    this.#replaceChosenGap({ ...gap, ...this.#stretch(gap.start, gap.end) });
  }

  deleteGap() {
    if (this.chosenGap >= 0) this.#replaceChosenGap(null);
  }

  /** The form that asks the server for this restoration. */
  fields() {
    const { band, cutoff, inpaint, gaps, options } = this.choices;
    const filled = gaps?.filter((gap) => gap.filled);
    const filling = inpaint && filled?.length !== 0;
    if (!band && !filling) throw new Error("There is nothing to restore: turn on the lost band, or add a gap.");
    const fields = [];
    if (band) fields.push(["task", "bwe"]);
    if (filling) fields.push(["task", "inpaint"]);
    if (band && cutoff !== null) fields.push(["cutoff", cutoff]);
    const time = (seconds) => Number(seconds.toFixed(6)); // within half a sample at any rate
    for (const { start, end, channel } of (filling && filled) || []) {
      fields.push(["gap", `${time(start)}:${time(end)}${channel ? `@${channel}` : ""}`]);
    }
    const given = Object.entries(options).filter(([name, value]) => value && (filling || name !== "fill"));
    return [...fields, ...given];
  }
}
