// What the user is looking at: a stretch of time or a cursor, and at most one selected thing.
// None of it changes the result. It emits "change" during a drag, and "commit" when it has settled.

import { Emitter, clamp } from "./common.js";
import { isSame } from "./gaps.js";

const SHORTEST_SECONDS = 0.01; // a shorter stretch plays as a cursor does
const FROM_CURSOR_SECONDS = 10;
const LEAST_FROM_CURSOR_SECONDS = 1; // so that a cursor at the very end still plays something
const AROUND_SECONDS = 1.5; // on each side of a selected gap or passage

export class Selection extends Emitter {
  start = 0;
  end = 0;
  kind = null; // of the selected thing: "cutoff", "gaps" or "passages"
  hasItemsTimes = false; // a gap's or a passage's, which are heard with the music around them
  #item = null;
  #section = null; // whose cutoff's line was clicked
  #edits;
  #seconds;

  constructor(edits) {
    super();
    this.#edits = edits;
    this.#seconds = edits.recording.seconds;
  }

  get length() {
    return this.end - this.start;
  }

  /** The selected gap's or passage's place in its list, or -1. An edit may have taken it away. */
  get index() {
    if (!this.#item) return -1;
    return this.#edits[this.kind].findIndex((each) => isSame(each, this.#item));
  }

  /** The selected gap or passage, or null. */
  get item() {
    return this.#item ? (this.#edits[this.kind][this.index] ?? null) : null;
  }

  /** The section whose cutoff is selected: the one that was clicked, or else the one most in view. */
  sectionIn(view) {
    if (this.kind !== "cutoff") return null;
    const shown = ({ start, end }) => Math.min(end, view.end) - Math.max(start, view.start);
    const inView = this.#edits.sections.filter((each) => shown(each) > 0);
    if (inView.includes(this.#section)) return this.#section;
    return inView.sort((a, b) => shown(b) - shown(a))[0] ?? null;
  }

  /** What Space plays. */
  get heard() {
    if (this.hasItemsTimes) {
      return this.#limited(Math.max(this.start - AROUND_SECONDS, 0), this.end + AROUND_SECONDS);
    }
    if (this.length >= SHORTEST_SECONDS) return this.#limited(this.start, this.end);
    const start = clamp(this.start, 0, Math.max(this.#seconds - LEAST_FROM_CURSOR_SECONDS, 0));
    return this.#limited(start, start + FROM_CURSOR_SECONDS);
  }

  #limited(start, end) {
    const longest = this.#edits.recording.longest_preview;
    return { start, end: Math.min(end, start + longest, this.#seconds) };
  }

  #setTimes(a, b) {
    this.start = clamp(Math.min(a, b), 0, this.#seconds);
    this.end = clamp(Math.max(a, b), 0, this.#seconds);
  }

  /** This lets go of the selected thing, so that no key can act on one that is forgotten. */
  draftTimes(a, b) {
    this.#setTimes(a, b);
    this.hasItemsTimes = false;
    this.holdThing(null, null);
  }

  selectTimes(a, b) {
    this.draftTimes(a, b);
    this.emit("commit");
  }

  /** Select a thing, and leave the times as they are. */
  holdThing(kind, item) {
    this.kind = kind;
    this.#item = item;
    this.emit("change");
  }

  selectCutoff(section = null) {
    this.#section = section;
    this.holdThing("cutoff", null);
    this.emit("commit");
  }

  /** Select a gap or a passage, and its times. */
  selectItem(kind, item) {
    this.#setTimes(item.start, item.end);
    this.hasItemsTimes = true;
    this.holdThing(kind, item);
    this.emit("commit");
  }

  /** What `restore` takes. It can be stored as JSON. */
  snapshot() {
    const { start, end, hasItemsTimes, kind } = this;
    return { start, end, hasItemsTimes, kind, item: this.#item };
  }

  restore({ start, end, hasItemsTimes, kind, item }) {
    this.#setTimes(start, end);
    this.hasItemsTimes = hasItemsTimes;
    this.holdThing(kind, item);
    this.emit("commit");
  }
}
