// What a press on the spectrogram does. It only ever selects, unless a drawing tool was picked.

import { $ } from "./common.js";
import { pointOf, watchDrags } from "./dragging.js";
import { newGap } from "./gaps.js";
import { markAt } from "./marks.js";
import { clock, kilohertz } from "./units.js";

const REACH = 5; // pixels within which an end of the selection can be taken

const tools = () => $("tools").elements.tool;

/** "select", or the kind of thing to draw: "gaps" or "passages". */
export function pickTool(name) {
  tools().value = name;
}

/** The end of the selection that stays where it is, if the press is on the other. */
function anchorFor({ selection, view }, { x }) {
  const left = view.x(selection.start);
  const right = view.x(selection.end);
  if (selection.item || right - left < 4 * REACH) return null;
  if (Math.abs(x - left) <= REACH) return selection.end;
  if (Math.abs(x - right) <= REACH) return selection.start;
  return null;
}

function clickAt(editor, from) {
  const mark = markAt(editor, from.x, from.y);
  if (!mark) {
    editor.selection.selectTimes(from.time, from.time);
    return;
  }
  pickTool("select");
  if (mark.kind === "cutoff") editor.selection.selectCutoff(mark.item);
  else editor.selection.selectItem(mark.kind, mark.item);
}

function selecting(editor, from) {
  const { selection } = editor;
  const before = selection.snapshot();
  const anchor = anchorFor(editor, from) ?? from.time;
  return {
    click: () => clickAt(editor, from),
    drag: (to) => selection.draftTimes(anchor, to.time),
    finish: () => selection.selectTimes(selection.start, selection.end),
    cancel: () => selection.restore(before),
  };
}

function drawing(editor, from, kind) {
  const { edits, selection } = editor;
  let drawn;
  return {
    click: () => clickAt(editor, from),
    drag(to) {
      const stretch = edits.stretch(from.time, to.time);
      drawn = kind === "gaps" ? newGap(stretch) : stretch;
      edits.draftSwap(kind, null, drawn);
      selection.holdThing(kind, drawn);
    },
    finish() {
      edits.commit();
      selection.selectItem(kind, drawn);
      pickTool("select"); // or the next drag, which is meant to select, would draw another
    },
    cancel: () => edits.abandon(),
  };
}

function cursorAt(editor, point) {
  if (tools().value !== "select") return "crosshair";
  if (markAt(editor, point.x, point.y)) return "pointer";
  return anchorFor(editor, point) === null ? "text" : "col-resize";
}

export function watchPointer(canvas, editor) {
  const { view, signal } = editor;
  pickTool("select");
  watchDrags(canvas, editor, (from) => {
    const tool = tools().value;
    return tool === "select" ? selecting(editor, from) : drawing(editor, from, tool);
  });
  const onMove = (event) => {
    const point = pointOf(event, view);
    $("pointer").textContent = `${clock(point.time)}  ${kilohertz(point.hz)}`;
    if (!event.buttons) canvas.style.cursor = cursorAt(editor, point);
  };
  canvas.addEventListener("pointermove", onMove, { signal });
  canvas.addEventListener("pointerleave", () => $("pointer").replaceChildren(), { signal });
}
