// Turns presses on an element into clicks and drags.
//
// A gesture may have `click()`, `drag(point)`, `finish()` and `cancel()`. A point has its `x` and `y`
// on the canvas, and its `time` and `hz`. Escape cancels a drag, and so does a second finger.

import { $, clamp, focusSpectrogram } from "./common.js";

const LEAST_DRAG = 4; // pixels, since a hand moves a little as it clicks
const MAIN_BUTTON = 0;

export function pointOf({ clientX, clientY }, view) {
  const box = $("spectrogram").getBoundingClientRect();
  const x = clientX - box.left;
  const y = clientY - box.top;
  return { x, y, time: clamp(view.time(x), 0, view.seconds), hz: clamp(view.hz(y), 0, view.topHz) };
}

/** `gestureAt` gives the gesture that begins at a point. */
export function watchDrags(element, { view, signal }, gestureAt) {
  let held = null;

  function cancel() {
    if (held?.hasMoved) held.gesture.cancel?.();
    held = null;
  }

  function onDown(event) {
    if (event.button !== MAIN_BUTTON || !event.isPrimary) return;
    focusSpectrogram(); // a field that was typed in is taken first
    element.setPointerCapture(event.pointerId);
    const from = pointOf(event, view);
    held = { gesture: gestureAt(from), pointer: event.pointerId, from, hasMoved: false };
  }

  function onMove(event) {
    if (held?.pointer !== event.pointerId) return;
    const point = pointOf(event, view);
    held.hasMoved ||= Math.hypot(point.x - held.from.x, point.y - held.from.y) >= LEAST_DRAG;
    if (held.hasMoved) held.gesture.drag(point);
  }

  function onUp(event) {
    if (held?.pointer !== event.pointerId) return;
    const { gesture, hasMoved } = held;
    held = null;
    if (hasMoved) gesture.finish();
    else gesture.click?.();
  }

  function onOtherFinger(event) {
    if (!event.isPrimary) cancel();
  }

  /** No key acts on a drag that is half made. */
  function onKey(event) {
    if (!held?.hasMoved) return;
    event.stopImmediatePropagation();
    if (event.key === "Escape") cancel();
  }

  element.addEventListener("pointerdown", onDown, { signal });
  element.addEventListener("pointermove", onMove, { signal });
  element.addEventListener("pointerup", onUp, { signal });
  element.addEventListener("lostpointercapture", cancel, { signal });
  element.addEventListener("mousedown", (event) => event.preventDefault(), { signal }); // the focus stays
  addEventListener("pointerdown", onOtherFinger, { signal });
  addEventListener("keydown", onKey, { signal, capture: true });
  signal.addEventListener("abort", cancel);
}
