// Moving the view: the wheel, a pinch, and the scroll bar.

import { $ } from "./common.js";
import { pointOf } from "./dragging.js";
import { clock } from "./units.js";

const WHEEL_PIXELS_A_DOUBLING = 240;
const PINCH_PIXELS_A_DOUBLING = 70; // a touchpad's pinch comes as a wheel with Ctrl, in small steps
const PIXELS_A_LINE = 40;
const LEAST_SPREAD = 10; // pixels between two fingers

function onWheel(event, view) {
  event.preventDefault();
  const scale = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : PIXELS_A_LINE;
  const across = event.deltaX * scale;
  const down = event.deltaY * scale;
  if (event.shiftKey || Math.abs(across) > Math.abs(down)) {
    view.show(view.time(view.left + (across || down)));
    return;
  }
  const pixels = event.ctrlKey ? PINCH_PIXELS_A_DOUBLING : WHEEL_PIXELS_A_DOUBLING;
  view.zoom(2 ** (-down / pixels), pointOf(event, view).time);
}

function watchPinch(frame, view, signal) {
  const fingers = new Map(); // each one's point, by its pointer's id
  const measure = () => {
    const [a, b] = fingers.values();
    return { middle: (a.x + b.x) / 2, spread: Math.max(Math.hypot(a.x - b.x, a.y - b.y), LEAST_SPREAD) };
  };
  const onDown = (event) => {
    if (event.pointerType === "touch") fingers.set(event.pointerId, pointOf(event, view));
  };
  const onMove = (event) => {
    if (!fingers.has(event.pointerId)) return;
    const before = fingers.size === 2 ? measure() : null;
    fingers.set(event.pointerId, pointOf(event, view));
    if (!before) return;
    const after = measure();
    view.zoom(after.spread / before.spread, view.time(before.middle));
    view.show(view.time(view.left + before.middle - after.middle));
  };
  frame.addEventListener("pointerdown", onDown, { signal });
  frame.addEventListener("pointermove", onMove, { signal });
  for (const type of ["pointerup", "pointercancel"]) {
    addEventListener(type, (event) => fingers.delete(event.pointerId), { signal });
  }
}

function showScrollBar(view) {
  const bar = $("scroll");
  bar.max = view.seconds - view.span;
  bar.value = view.start;
  bar.ariaValueText = `${clock(view.start)} to ${clock(view.end)}`;
  bar.style.setProperty("--thumb", `max(28px, ${(100 * view.span) / view.seconds}%)`);
}

export function watchZooming({ view, signal }) {
  $("frame").addEventListener("wheel", (event) => onWheel(event, view), { signal, passive: false });
  watchPinch($("frame"), view, signal);
  $("scroll").addEventListener("input", ({ target }) => view.show(Number(target.value)), { signal });
  view.on("change", () => showScrollBar(view), signal);
}
