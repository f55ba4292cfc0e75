// What the user has decided about one recording. Only this decides the result.
//
// A drag is a series of drafts, each made from the last committed choices, and then one commit.
// It emits "change" for every draft, and "commit" when the choices have settled.

import { Emitter, clamp } from "./common.js";
import { byStart, gapsFrom, isSame, roundTime } from "./gaps.js";
import { StoredChoices, contentOf } from "./store.js";

export const LOWEST_CUTOFF_HZ = 100;
const HIGHEST_CUTOFF_HZ = 22_000;
const UNDO_STEPS = 200;
const UNEDITED = {
  band: true,
  cutoff: null, // those that were found
  mode: "add", // which mends an encoder's holes under a named cutoff too
  gain: 0,
  passages: [], // the whole recording
  inpaint: true,
  gaps: null, // those that were found
  options: { format: "", subtype: "", preset: "", fill: "", stereo: "", seed: "" },
};

const areEqual = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const opened = new Map(); // by content, so that Undo outlasts a switch of files, or a new server

export function editsOf(recording) {
  const content = contentOf(recording);
  if (!opened.has(content)) opened.set(content, new Edits(content));
  const edits = opened.get(content);
  edits.recording = recording;
  edits.foundGaps = gapsFrom(recording.damage.details.dropouts);
  edits.catchUp();
  return edits;
}

class Edits extends Emitter {
  choices = UNEDITED; // replaced and never changed, so to undo is to go back to an earlier one
  committed = UNEDITED;
  #past = [];
  #future = [];
  #stored;

  constructor(content) {
    super();
    this.#stored = new StoredChoices(content);
    this.committed = { ...UNEDITED, ...this.#stored.read() };
    this.choices = this.committed;
  }

  get gaps() {
    return this.choices.gaps ?? this.foundGaps;
  }

  get passages() {
    return this.choices.passages;
  }

  get sections() {
    const { cutoff } = this.choices;
    if (cutoff === null) return this.recording.damage.details.sections;
    return [{ start: 0, end: this.recording.seconds, cutoff_hz: cutoff }];
  }

  get cutoff() {
    return this.choices.cutoff ?? this.recording.damage.cutoff_hz;
  }

  get highestCutoff() {
    return Math.min(this.recording.top_hz, HIGHEST_CUTOFF_HZ);
  }

  get canUndo() {
    return this.#past.length > 0;
  }

  get canRedo() {
    return this.#future.length > 0;
  }

  get isUnedited() {
    return areEqual(this.committed, UNEDITED);
  }

  /** Between two times: in order, on whole samples, inside the recording, and not empty. */
  stretch(a, b) {
    const { rate, seconds } = this.recording;
    const length = Math.round(seconds * rate);
    const first = clamp(Math.round(Math.min(a, b) * rate), 0, length - 1);
    const last = clamp(Math.round(Math.max(a, b) * rate), first + 1, length);
    return { start: roundTime(first / rate), end: roundTime(last / rate) };
  }

  draft(changes) {
    this.catchUp();
    this.choices = { ...this.committed, ...changes };
    this.emit("change");
  }

  draftCutoff(hz) {
    this.draft({ cutoff: Math.round(clamp(hz, LOWEST_CUTOFF_HZ, this.highestCutoff)) });
  }

  /** Among the "gaps" or the "passages", put `fresh` in place of `old`. Either may be null. */
  draftSwap(kind, old, fresh) {
    this.catchUp();
    const leaving = [old, fresh].filter(Boolean); // so that none is there twice
    const before = this.committed[kind] ?? this.foundGaps;
    const after = before.filter((each) => !leaving.some((other) => isSame(each, other)));
    if (fresh) after.push(fresh);
    this.draft({ [kind]: after.sort(byStart) });
  }

  abandon() {
    this.choices = this.committed;
    this.emit("change");
  }

  commit() {
    if (areEqual(this.choices, this.committed)) return;
    this.#step(this.choices);
    this.#save();
  }

  choose(changes) {
    this.draft(changes);
    this.commit();
  }

  discard() {
    this.choose(UNEDITED);
  }

  undo() {
    this.#travel(this.#past, this.#future);
  }

  redo() {
    this.#travel(this.#future, this.#past);
  }

  /** Take over what another tab has stored, as one step that can be undone. */
  catchUp() {
    if (this.#stored.hasNews) this.#step({ ...UNEDITED, ...this.#stored.read() });
  }

  #step(choices) {
    this.#past.push(this.committed);
    if (this.#past.length > UNDO_STEPS) this.#past.shift();
    this.#future.length = 0;
    this.#settle(choices);
  }

  #travel(from, to) {
    this.catchUp();
    if (!from.length) return;
    to.push(this.committed);
    this.#settle(from.pop());
    this.#save();
  }

  #settle(choices) {
    this.choices = choices;
    this.committed = choices;
    this.emit("change");
    this.emit("commit");
  }

  #save() {
    this.#stored.write(this.isUnedited ? null : this.committed);
  }
}
