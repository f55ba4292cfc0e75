// Gives each key and each button its action. A control that has the focus keeps the keys that it uses.

import { EDITING, HISTORY, LOOKING } from "./actions.js";
import { $, onPress } from "./common.js";
import { isBeingTyped } from "./fields.js";

const TEXT_FIELD = "input:not([type])";
const PRESSED_BY_SPACE = "button, summary, [type=checkbox], pre";
const MOVED_BY_ARROWS = "input, pre";

/** Such as "z", "Shift+ArrowLeft" or "Ctrl+Shift+z". A Mac's Command counts as Ctrl. */
function nameOf({ key, shiftKey, ctrlKey, metaKey, altKey }) {
  const isCharacter = key.length === 1;
  const hasAltGr = ctrlKey && altKey; // which some keyboards need for [ and ]
  const hasCtrl = (ctrlKey || metaKey) && !hasAltGr;
  const parts = [];
  if (hasCtrl) parts.push("Ctrl");
  if (altKey && !isCharacter) parts.push("Alt");
  if (shiftKey && (hasCtrl || !isCharacter)) parts.push("Shift");
  parts.push(isCharacter ? key.toLowerCase() : key);
  return parts.join("+");
}

function isUsedBy(control, key) {
  if (control.matches(`${TEXT_FIELD}, select`)) return true;
  if (key === " ") return control.matches(PRESSED_BY_SPACE);
  return key.startsWith("Arrow") && control.matches(MOVED_BY_ARROWS);
}

function actionsFor({ target, key }) {
  if (target.matches(TEXT_FIELD) && isBeingTyped(target)) return [];
  if (isUsedBy(target, key)) return HISTORY;
  const isOnSpectrogram = target === $("spectrogram") || target === document.body;
  return isOnSpectrogram ? [...HISTORY, ...LOOKING, ...EDITING] : [...HISTORY, ...LOOKING];
}

function onKey(event, editor) {
  if (!event.key) return; // a browser's autofill
  const name = nameOf(event);
  const action = actionsFor(event).find(({ keys }) => keys?.includes(name));
  if (!action) return;
  event.preventDefault();
  if (!(event.repeat && action.once)) action.act(editor);
}

/** After a click on "Add", say, Space is meant to play, and not to add another. */
function takeFocusBack() {
  setTimeout(() => {
    const isLeftBehind = document.activeElement.matches("button, summary, [type=checkbox], [type=radio]");
    if (isLeftBehind) $("spectrogram").focus({ focusVisible: false, preventScroll: true });
  });
}

export function watchKeys(editor) {
  const { signal } = editor;
  for (const action of [...HISTORY, ...LOOKING, ...EDITING]) {
    if (!action.button) continue;
    const act = () => action.act(editor);
    if (action.once && EDITING.includes(action)) onPress($(action.button), act, signal);
    else $(action.button).addEventListener("click", act, { signal });
  }
  const onClick = (event) => {
    const isByPointer = event.detail > 0;
    if (isByPointer) takeFocusBack();
  };
  addEventListener("keydown", (event) => onKey(event, editor), { signal });
  addEventListener("click", onClick, { signal, capture: true });
}
