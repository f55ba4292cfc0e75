// The handles of the selected thing. A drag changes it only by one of these.
// They lie in the spectrogram's margins, where no drag that is meant to select begins.

import { $, clamp } from "./common.js";
import { watchDrags } from "./dragging.js";
import { withChanges } from "./gaps.js";

const CUTOFF_STEP_HZ = 10;
const LEAST_RISE = 2; // in pixels
const HALF_MOVE_HANDLE = 12; // in pixels, as the style has it

/** `reshape` gives an item's two ends, for the seconds by which the pointer has moved. */
function reshaping({ edits, selection }, from, reshape) {
  const { kind, item } = selection;
  let changed = item;
  return {
    drag(to) {
      const stretch = edits.stretch(...reshape(item, to.time - from.time));
      changed = kind === "gaps" ? withChanges(item, stretch) : stretch;
      edits.draftSwap(kind, item, changed);
      selection.holdThing(kind, changed);
    },
    finish() {
      edits.commit();
      selection.selectItem(kind, changed);
    },
    cancel() {
      edits.abandon();
      selection.holdThing(kind, item);
    },
  };
}

function movingCutoff({ edits, selection, view }, from) {
  const before = selection.sectionIn(view).cutoff_hz;
  return {
    drag(to) {
      const hz = before + to.hz - from.hz;
      // A slip to the side must not put one cutoff in the place of all that were found.
      if (Math.abs(to.y - from.y) < LEAST_RISE) edits.abandon();
      else edits.draftCutoff(Math.round(hz / CUTOFF_STEP_HZ) * CUTOFF_STEP_HZ);
    },
    finish: () => edits.commit(),
    cancel: () => edits.abandon(),
  };
}

/** With no place, a handle is put away. It stays in the layout, or it would lose a drag's pointer. */
function put(id, place) {
  const { style } = $(id);
  style.visibility = place ? "visible" : "hidden";
  if (!place) return;
  style.left = `${place.x}px`;
  style.top = `${place.y}px`;
}

/** The ends' handles make room for the one between them, so even the narrowest gap has all three. */
function placesFor(item, view) {
  if (!item || !view.meets(item)) return {};
  const y = view.bottom;
  const left = Math.max(view.x(item.start), view.left);
  const right = Math.min(view.x(item.end), view.right);
  const middle = Math.min((left + right) / 2, view.right - HALF_MOVE_HANDLE);
  const places = { move: { x: middle, y } };
  if (item.start >= view.start) places.start = { x: Math.min(left, middle - HALF_MOVE_HANDLE), y };
  if (item.end <= view.end + view.span / view.width) {
    places.end = { x: Math.max(right, middle + HALF_MOVE_HANDLE), y };
  }
  return places;
}

function showHandles(editor) {
  const { selection, view } = editor;
  const { item, kind } = selection;
  const places = placesFor(item, view);
  const section = selection.sectionIn(view);
  if (section) places.cutoff = { x: view.left, y: view.y(section.cutoff_hz) };
  $("handles").className = item?.filled === false ? "unsure" : (kind ?? "");
  for (const name of ["start", "end", "move", "cutoff"]) put(`${name}-handle`, places[name]);
}

export function watchHandles(editor) {
  const { edits, selection, view, signal } = editor;
  const reshapes = {
    "start-handle": ({ start, end }, shift) => [Math.min(start + shift, end), end],
    "end-handle": ({ start, end }, shift) => [start, Math.max(end + shift, start)],
    "move-handle": ({ start, end }, shift) => {
      const possible = clamp(shift, -start, view.seconds - end);
      return [start + possible, end + possible];
    },
  };
  for (const [id, reshape] of Object.entries(reshapes)) {
    watchDrags($(id), editor, (from) => reshaping(editor, from, reshape));
  }
  watchDrags($("cutoff-handle"), editor, (from) => movingCutoff(editor, from));
  for (const part of [edits, selection, view]) part.on("change", () => showHandles(editor), signal);
}
