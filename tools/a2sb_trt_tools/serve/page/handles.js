// The handles of the selected thing. A drag changes it only by one of these.

import { $, clamp } from "./common.js";
import { watchDrags } from "./dragging.js";
import { withChanges } from "./gaps.js";

const CUTOFF_STEP_HZ = 10;

/** `reshape` gives an item's two ends, for the seconds by which the pointer has moved. */
function reshaping({ edits, selection }, from, reshape) {
  const { kind, item } = selection;
  let changed = item;
  return {
    drag(to) {
      const stretch = edits.stretch(...reshape(item, to.time - from.time));
      changed = kind === "gaps" ? withChanges(item, stretch) : stretch;
      edits.draftSwap(kind, item, changed);
      selection.follow(kind, changed);
    },
    finish() {
      edits.commit();
      selection.choose(kind, changed);
    },
    cancel() {
      edits.abandon();
      selection.follow(kind, item);
    },
  };
}

/** The section that has the cutoff's handle: the one that takes most of the view. */
function sectionInView({ edits, view }) {
  const shown = ({ start, end }) => Math.min(end, view.end) - Math.max(start, view.start);
  return edits.sections.filter((each) => shown(each) > 0).sort((a, b) => shown(b) - shown(a))[0];
}

function movingCutoff(editor, from) {
  const { edits } = editor;
  const before = sectionInView(editor).cutoff_hz;
  return {
    drag(to) {
      const hz = before + to.hz - from.hz;
      edits.draftCutoff(Math.round(hz / CUTOFF_STEP_HZ) * CUTOFF_STEP_HZ);
    },
    finish: () => edits.commit(),
    cancel: () => edits.abandon(),
  };
}

/** With no time, or one that is out of view, the handle is put away. */
function place(id, view, time, y) {
  const { style } = $(id);
  const isInView = time !== undefined && view.start <= time && time <= view.end;
  // It stays in the layout, since a hidden one would lose the pointer in the midst of a drag.
  style.visibility = isInView ? "visible" : "hidden";
  if (!isInView) return;
  style.left = `${view.x(time)}px`;
  style.top = `${y}px`;
}

function middleInView(stretch, view) {
  if (!stretch || !view.meets(stretch)) return undefined;
  return (Math.max(stretch.start, view.start) + Math.min(stretch.end, view.end)) / 2;
}

function showHandles(editor) {
  const { selection, view } = editor;
  const { item, kind } = selection;
  const section = kind === "cutoff" ? sectionInView(editor) : null;
  $("handles").className = item?.filled === false ? "unsure" : (kind ?? "");
  place("start-handle", view, item?.start, view.top + view.height / 2);
  place("end-handle", view, item?.end, view.top + view.height / 2);
  place("move-handle", view, middleInView(item, view), view.bottom);
  place("cutoff-handle", view, middleInView(section, view), section && view.y(section.cutoff_hz));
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
