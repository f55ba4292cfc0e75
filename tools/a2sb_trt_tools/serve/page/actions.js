// What the buttons and the keys do. Each action has its `keys`, the id of its `button`, or both.
// One that `selects` leaves a thing selected. One that acts `once` does so if held or double-clicked.

import { clamp } from "./common.js";
import { newGap } from "./gaps.js";
import { say, unsay } from "./messages.js";
import { pickTool } from "./pointer.js";

const SCROLL_SHARE = 0.2; // of the view
const ZOOM_STEP = 2;
const SELECTION_MARGIN = 1.2; // the view's span, as a multiple of the selection's
const SPAN_AROUND_SECONDS = 4; // of the view, beside a gap or passage that was stepped to
const CUTOFF_STEP_HZ = 100;
const SHORT_GAP_SECONDS = 0.02;
const LONGEST_GAP_SECONDS = 1.6; // that the models learnt. A longer selection was made to be heard.
const ADDING = "adding"; // the topic of advice on how to add

function zoom({ selection, view }, factor) {
  const middle = (selection.start + selection.end) / 2;
  view.zoom(factor, view.start < middle && middle < view.end ? middle : undefined);
}

function zoomToSelection({ selection, view }) {
  const stretch = selection.length ? selection : selection.heard;
  view.centre(stretch, SELECTION_MARGIN * (stretch.end - stretch.start));
}

function scroll({ view }, direction) {
  view.show(view.start + direction * SCROLL_SHARE * view.span);
}

function moveSelection({ selection, view }, direction) {
  const { length } = selection;
  const shift = length / 2 || (SCROLL_SHARE * view.span) / 2;
  const start = clamp(selection.start + direction * shift, 0, view.seconds - length);
  selection.selectTimes(start, start + length);
  if (selection.start < view.start || selection.end > view.end) view.centre(selection);
}

/** To the next or the previous gap or passage: from the selected one, or else from the cursor. */
function step({ edits, selection, view }, kind, direction) {
  const items = edits[kind];
  if (!items.length) return;
  let index = selection.index + direction;
  if (selection.kind !== kind || !selection.item) {
    const before = items.filter((item) => item.start < selection.start).length;
    index = direction > 0 ? before : before - 1;
  }
  const item = items.at(index % items.length);
  selection.selectItem(kind, item);
  view.centre(item, item.end - item.start + SPAN_AROUND_SECONDS);
}

function add({ edits, selection, view }, kind, item) {
  unsay(ADDING);
  edits.draftSwap(kind, null, item);
  selection.selectItem(kind, item);
  edits.commit();
  if (!view.meets(item)) view.centre(item);
}

function addGap(editor) {
  const { edits, selection, view, audition } = editor;
  let { start, end } = selection;
  if (selection.item && audition.position === null) {
    say("Click where the new gap should go, or use “Draw gap”.", ADDING);
    return;
  }
  if (!selection.length || selection.length > LONGEST_GAP_SECONDS || selection.hasItemsTimes) {
    const cursor = audition.position ?? selection.start;
    start = Math.min(cursor, view.seconds - SHORT_GAP_SECONDS);
    end = start + SHORT_GAP_SECONDS;
  }
  add(editor, "gaps", newGap(edits.stretch(start, end)));
}

function addPassage(editor) {
  const { edits, selection } = editor;
  if (!selection.length || selection.hasItemsTimes) {
    say("Select the stretch for the new passage, or use “Draw passage”.", ADDING);
    return;
  }
  add(editor, "passages", edits.stretch(selection.start, selection.end));
}

/** One that has been scrolled away comes back into view, so that the user sees what has gone. */
function deleteSelected({ edits, selection, view }) {
  if (!selection.item) return;
  if (!view.meets(selection.item)) view.centre(selection.item);
  edits.draftSwap(selection.kind, selection.item, null);
  edits.commit();
}

function moveCutoff({ edits, selection, view }, direction) {
  const section = selection.sectionIn(view);
  if (!section) return;
  edits.draftCutoff(section.cutoff_hz + direction * CUTOFF_STEP_HZ);
  edits.commit();
}

function letGo({ selection }) {
  pickTool("select");
  selection.holdThing(null, null);
}

/** These never change the result. */
export const LOOKING = [
  { keys: [" "], button: "play", act: ({ audition }) => audition.toggle(), once: true },
  { keys: ["1"], act: ({ audition }) => audition.switchTo("original") },
  { keys: ["2"], act: ({ audition }) => audition.switchTo("restored") },
  { keys: ["3"], act: ({ audition }) => audition.switchTo("changed") },
  { keys: ["+", "="], button: "zoom-in", act: (editor) => zoom(editor, ZOOM_STEP) },
  { keys: ["-"], button: "zoom-out", act: (editor) => zoom(editor, 1 / ZOOM_STEP) },
  { keys: ["0"], button: "zoom-all", act: ({ view }) => view.show(0, view.seconds) },
  { keys: ["z"], button: "zoom-selection", act: zoomToSelection },
  { keys: ["ArrowLeft"], act: (editor) => scroll(editor, -1) },
  { keys: ["ArrowRight"], act: (editor) => scroll(editor, 1) },
  { keys: ["Shift+ArrowLeft"], act: (editor) => moveSelection(editor, -1) },
  { keys: ["Shift+ArrowRight"], act: (editor) => moveSelection(editor, 1) },
  { keys: ["["], button: "previous-gap", act: (editor) => step(editor, "gaps", -1), selects: true },
  { keys: ["]"], button: "next-gap", act: (editor) => step(editor, "gaps", 1), selects: true },
  { button: "previous-passage", act: (editor) => step(editor, "passages", -1), selects: true },
  { button: "next-passage", act: (editor) => step(editor, "passages", 1), selects: true },
  { keys: ["c"], act: ({ selection }) => selection.selectCutoff(), selects: true },
  { keys: ["s"], act: () => pickTool("select") },
  { keys: ["g"], act: () => pickTool("gaps") },
  { keys: ["p"], act: () => pickTool("passages") },
  { keys: ["Escape"], act: letGo },
];

/** Their keys work only while the spectrogram has the focus. */
export const EDITING = [
  { keys: ["n"], button: "add-gap", act: addGap, once: true, selects: true },
  { button: "add-passage", act: addPassage, once: true, selects: true },
  { button: "discard", act: ({ edits }) => edits.discard(), once: true },
];

/** Their keys also need the thing to have been selected since any other control was used. */
export const EDITING_THE_SELECTED = [
  { keys: ["Delete", "Backspace"], button: "delete-gap", act: deleteSelected, once: true },
  { button: "delete-passage", act: deleteSelected, once: true },
  { keys: ["ArrowUp"], act: (editor) => moveCutoff(editor, 1) },
  { keys: ["ArrowDown"], act: (editor) => moveCutoff(editor, -1) },
];

export const HISTORY = [
  { keys: ["Ctrl+z"], button: "undo", act: ({ edits }) => edits.undo() },
  { keys: ["Ctrl+Shift+z", "Ctrl+y"], button: "redo", act: ({ edits }) => edits.redo() },
];
