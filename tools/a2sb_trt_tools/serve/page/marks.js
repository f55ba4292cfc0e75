// What lies over the spectrogram: gaps, passages and cutoffs. How they are drawn, and what a click hits.

import { isLeftAnywhere } from "./gaps.js";
import { COLOURS } from "./pen.js";
import { kilohertz } from "./units.js";

const REACH = 5; // pixels within which a click takes a line
const FOOT_HEIGHT = 7; // of the block under each gap, which shows even the narrowest
const FOOT_OVERHANG = 3;
const PASSAGE_BAR_HEIGHT = 10;
const SWITCHED_OFF = 0.35; // the opacity of what belongs to a task that is not ticked
const CROWDED_PIXELS = 6; // with less for each gap in view, their lines would hide the music

/** A tint between two lines. */
function drawColumn(pen, view, colour, { left, width, strength, isSelected }) {
  pen.box(colour, left, view.top, width, view.height, strength * (isSelected ? 0.14 : 0.06));
  for (const x of [left, left + width]) {
    pen.box(colour, x - 0.5, view.top, 1, view.height, isSelected ? 1 : strength / 2);
  }
}

/** Crowded gaps have only their feet, to be seen and to be clicked. */
function areCrowded({ edits, view }) {
  return edits.gaps.filter((gap) => view.meets(gap)).length > view.width / CROWDED_PIXELS;
}

function drawGaps(pen, editor) {
  const { edits, selection, view } = editor;
  const feetOnly = areCrowded(editor);
  const selected = selection.kind === "gaps" ? selection.item : null;
  const strength = edits.choices.inpaint ? 1 : SWITCHED_OFF;
  let drawnTo = -Infinity;
  for (const gap of edits.gaps) {
    if (!view.meets(gap)) continue;
    const left = view.x(gap.start);
    const width = Math.max(view.x(gap.end) - left, 1);
    const isSelected = gap === selected;
    const isOnTheLast = left > drawnTo - 2 && left + width < drawnTo + 1; // thousands can share a pixel
    if (isOnTheLast && !isSelected) continue;
    drawnTo = left + width;
    const colour = gap.filled ? COLOURS.gap : COLOURS.unsure;
    if (isSelected || !feetOnly) drawColumn(pen, view, colour, { left, width, strength, isSelected });
    const footWidth = width + 2 * FOOT_OVERHANG;
    const footColour = isLeftAnywhere(gap) ? COLOURS.unsure : colour;
    pen.box(footColour, left - FOOT_OVERHANG, view.bottom - FOOT_HEIGHT, footWidth, FOOT_HEIGHT, strength);
  }
}

function drawPassages(pen, { edits, selection, view }) {
  const selected = selection.kind === "passages" ? selection.item : null;
  const strength = edits.choices.band ? 1 : SWITCHED_OFF;
  for (const passage of edits.passages) {
    const left = view.x(passage.start);
    const width = Math.max(view.x(passage.end) - left, 1);
    const isSelected = passage === selected;
    drawColumn(pen, view, COLOURS.passage, { left, width, strength, isSelected });
    pen.box(COLOURS.passage, left, view.top, width, PASSAGE_BAR_HEIGHT, strength);
  }
}

function drawCutoffs(pen, { edits, selection, view }) {
  const strength = edits.choices.band ? 1 : SWITCHED_OFF;
  const thickness = selection.kind === "cutoff" ? 2.5 : 1.5;
  for (const { start, end, cutoff_hz: hz, channels } of edits.sections) {
    const left = Math.max(view.x(start), view.left);
    const right = Math.min(view.x(end), view.right);
    if (right <= left) continue;
    const y = view.y(hz) - thickness / 2;
    pen.box(COLOURS.cutoff, left, y, right - left, thickness, edits.passages.length ? SWITCHED_OFF : strength);
    for (const passage of edits.passages) {
      const from = Math.max(view.x(passage.start), left);
      const to = Math.min(view.x(passage.end), right);
      if (from < to) pen.box(COLOURS.cutoff, from, y, to - from, thickness, strength);
    }
    let text = kilohertz(hz);
    if (channels?.length < edits.recording.channels) text += `, channel ${channels.join("+")}`;
    const x = right - pen.tagWidth(text) - 6;
    if (x > left) pen.tag(COLOURS.cutoff, text, x, Math.max(view.y(hz) - 13, view.top + 10));
  }
}

export function drawMarks(pen, editor) {
  drawPassages(pen, editor);
  drawGaps(pen, editor);
  drawCutoffs(pen, editor);
}

/** The gap or passage at `x`. Of several, the one whose edge is nearest, so a small one can be reached. */
function nearest(items, view, x) {
  const distance = ({ start, end }) => Math.min(Math.abs(view.x(start) - x), Math.abs(view.x(end) - x));
  const touched = items.filter(({ start, end }) => view.x(start) - REACH <= x && x <= view.x(end) + REACH);
  return touched.sort((a, b) => distance(a) - distance(b))[0];
}

/** What a click at (x, y) selects, as its kind and its item, or null. */
export function markAt(editor, x, y) {
  const { edits, view } = editor;
  if (y < view.top) return null;
  const passage = y <= view.top + PASSAGE_BAR_HEIGHT + REACH && nearest(edits.passages, view, x);
  if (passage) return { kind: "passages", item: passage };
  const time = view.time(x);
  const isOnLine = ({ start, end, cutoff_hz: hz }) => {
    return start <= time && time <= end && Math.abs(view.y(hz) - y) <= REACH;
  };
  const section = edits.sections.find(isOnLine);
  if (section) return { kind: "cutoff", item: section };
  if (y < view.bottom - FOOT_HEIGHT - REACH && areCrowded(editor)) return null;
  const gap = nearest(edits.gaps, view, x);
  return gap ? { kind: "gaps", item: gap } : null;
}
