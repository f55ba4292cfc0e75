// What the mouse or a finger does on the spectrogram.

import { $, clamp, clock } from "./common.js";

const REACH = 6; // pixels within which a line can be taken
const LEAST_DRAG = 3;

/** What a press at (x, y) would do: its cursor, and what a drag and a click then mean. */
function grip(edits, view, x, y) {
  const time = view.time(x);
  const near = (seconds) => Math.abs(view.x(seconds) - x) <= REACH;
  const drawing = document.querySelector("[name=tool]:checked").value === "gap";

  const onCutoff = ({ start, end, cutoff_hz }) => start <= time && time <= end && Math.abs(view.y(cutoff_hz) - y) <= REACH;
  if (edits.choices.band && edits.sections.some(onCutoff)) {
    return { cursor: "ns-resize", drag: (_, hz) => edits.setCutoff(Math.round(hz / 10) * 10) };
  }

  const touched = (gap) => gap && (near(gap.start) || near(gap.end) || (gap.start < time && time < gap.end));
  const index = touched(edits.gaps[edits.chosenGap]) ? edits.chosenGap : edits.gaps.findIndex(touched);
  if (index >= 0 && edits.choices.inpaint && y > view.top) {
    const { start, end } = edits.gaps[index];
    const press = () => edits.chooseGap(index);
    if (view.x(end) - view.x(start) > 3 * REACH && (near(start) || near(end))) {
      return { cursor: "ew-resize", press, drag: (to) => edits.changeGap({ start: near(start) ? end : start, end: to }) };
    }
    const drag = (to) => {
      const shift = clamp(to - time, -start, view.seconds - end);
      edits.changeGap({ start: start + shift, end: end + shift });
    };
    return { cursor: "grab", press, drag };
  }

  if (drawing && y > view.top) {
    const drag = (to) => (edits.chosenGap < 0 ? edits.addGap(time, to) : edits.changeGap({ start: time, end: to }));
    return { cursor: "crosshair", press: () => edits.chooseGap(-1), drag };
  }

  const { start, end } = edits.selection;
  if (view.x(end) - view.x(start) > 3 * REACH && (near(start) || near(end))) {
    return { cursor: "col-resize", drag: (to) => edits.select(near(start) ? end : start, to) };
  }
  const click = () => {
    const from = clamp(time, 0, Math.max(view.seconds - 1, 0));
    edits.select(from, from + 10);
  };
  return { cursor: "text", drag: (to) => edits.select(time, to), click };
}

export function watchPointer(canvas, edits, view, signal) {
  const on = (type, handler) => canvas.addEventListener(type, handler, { signal, passive: false });
  let held = null;

  on("pointerdown", ({ button, pointerId, offsetX: x, offsetY: y }) => {
    if (button !== 0) return;
    canvas.setPointerCapture(pointerId);
    held = { ...grip(edits, view, x, y), x, y, moved: false };
    held.press?.();
  });
  on("pointermove", ({ offsetX: x, offsetY: y }) => {
    const [time, hz] = [clamp(view.time(x), 0, view.seconds), clamp(view.hz(y), 0, view.topHz)];
    $("pointer").textContent = `${clock(time)}  ${(hz / 1000).toFixed(2)} kHz`;
    if (!held) canvas.style.cursor = grip(edits, view, x, y).cursor;
    else if ((held.moved ||= Math.hypot(x - held.x, y - held.y) >= LEAST_DRAG)) held.drag(time, hz);
  });
  on("lostpointercapture", () => {
    if (!held.moved) held.click?.();
    held = null;
    edits.commit();
  });
  on("pointerleave", () => ($("pointer").textContent = ""));
  on("wheel", (event) => {
    event.preventDefault();
    const { deltaX, deltaY } = event;
    if (event.shiftKey || Math.abs(deltaX) > Math.abs(deltaY)) view.show(view.time(view.left + (deltaX || deltaY)));
    else view.zoom(2 ** (-deltaY / 240), view.time(event.offsetX));
  });
}
