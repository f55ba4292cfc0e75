// Gives each key and each button its action. A control that has the focus keeps the keys that it uses.

import { EDITING, EDITING_THE_SELECTED, HISTORY, LOOKING } from "./actions.js";
import { $, focusSpectrogram, onPress } from "./common.js";
import { isBeingTyped } from "./fields.js";

const TEXT_FIELD = "input:not([type])";
const PRESSED_BY_SPACE = "button, summary, [type=checkbox], pre";
const MOVED_BY_ARROWS = "input, pre";
const LIST_KEYS = ["ArrowUp", "ArrowDown", " "];
const DONE_AFTER_A_CLICK = "button, summary, [type=checkbox], [type=radio], [type=range]";

/** Such as "z", "Shift+ArrowLeft" or "Ctrl+Shift+z". A Mac's Command counts as Ctrl. */
function nameOf({ key, shiftKey, ctrlKey, metaKey, altKey }) {
  const isCharacter = key.length === 1;
  const hasAltGr = ctrlKey && altKey; // which some keyboards need for [ and ]
  const hasCtrl = (ctrlKey || metaKey) && !hasAltGr;
  const parts = [];
  if (hasCtrl) parts.push("Ctrl");
  if (altKey && /^[a-z]/i.test(key)) parts.push("Alt");
  if (shiftKey && (hasCtrl || !isCharacter)) parts.push("Shift");
  parts.push(isCharacter ? key.toLowerCase() : key);
  return parts.join("+");
}

function isUsedBy(control, key) {
  if (control.matches(TEXT_FIELD)) return true;
  if (control.matches("select")) return LIST_KEYS.includes(key);
  if (key === " ") return control.matches(PRESSED_BY_SPACE);
  return key.startsWith("Arrow") && control.matches(MOVED_BY_ARROWS);
}

function actionsFor({ target, key }, isAimed) {
  if (target.matches(TEXT_FIELD) && isBeingTyped(target)) return [];
  if (isUsedBy(target, key)) return HISTORY;
  const isOnSpectrogram = target === $("spectrogram") || target === document.body;
  if (!isOnSpectrogram) return [...HISTORY, ...LOOKING];
  return [...HISTORY, ...LOOKING, ...EDITING, ...(isAimed ? EDITING_THE_SELECTED : [])];
}

/** The action that a key starts, if any. */
function takeKey(event, isAimed) {
  if (!event.key) return null; // a browser's autofill
  const name = nameOf(event);
  const action = actionsFor(event, isAimed).find(({ keys }) => keys?.includes(name));
  // A letter that is meant as one of the page's keys must not pick from a list.
  const wouldPick = event.target.matches("aside select") && /^\w$/.test(name);
  if (action || wouldPick) event.preventDefault();
  return event.repeat && action?.once ? null : action;
}

/** After the pointer has used "Add" or the gain, say, Space and the arrows are meant for the page. */
function watchFocus(signal) {
  let byPointer = false;
  const takeBackFrom = (controls) => () => {
    if (byPointer && document.activeElement.matches(controls)) focusSpectrogram();
  };
  const listeners = {
    pointerdown: () => (byPointer = true),
    keydown: () => (byPointer = false),
    click: takeBackFrom(DONE_AFTER_A_CLICK),
    change: takeBackFrom(`${DONE_AFTER_A_CLICK}, aside select`),
  };
  for (const [type, listener] of Object.entries(listeners)) {
    addEventListener(type, listener, { signal, capture: true });
  }
}

export function watchKeys(editor) {
  const { signal } = editor;
  let isAimed = false; // whether the selected thing is the last that the user touched

  function perform(action) {
    action.act(editor);
    if (action.selects) isAimed = true;
  }

  function onKey(event) {
    const action = takeKey(event, isAimed);
    if (action) perform(action);
  }

  for (const action of [...HISTORY, ...LOOKING]) {
    if (action.button) $(action.button).addEventListener("click", () => perform(action), { signal });
  }
  for (const action of [...EDITING, ...EDITING_THE_SELECTED]) {
    if (action.button) onPress($(action.button), () => perform(action), signal);
  }
  addEventListener("keydown", onKey, { signal });
  $("frame").addEventListener("pointerdown", () => (isAimed = true), { signal });
  for (const part of [document.querySelector("aside"), $("times")]) {
    for (const type of ["pointerdown", "focusin"]) {
      part.addEventListener(type, () => (isAimed = false), { signal });
    }
  }
  watchFocus(signal);
}
