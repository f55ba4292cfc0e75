// Small things that every module uses. Users' text only ever goes into textContent.

export const $ = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function plural(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function fromTemplate(id) {
  return $(id).content.firstElementChild.cloneNode(true);
}

/** Text that is set again unchanged would lose its selection, and be read out again. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Where the page's keys work, and none types or picks anything. */
export function focusSpectrogram() {
  $("spectrogram").focus({ focusVisible: false, preventScroll: true });
}

/** `action` is given the control that has changed, which may be one inside the element. */
export function onChange(element, action, signal) {
  element.addEventListener("change", ({ target }) => action(target), { signal });
}

/** For a button that changes something: a double-click or a held Enter counts as one press. */
export function onPress(button, action, signal) {
  const onClick = (event) => {
    if (event.detail <= 1) action();
  };
  const onKey = (event) => {
    if (event.repeat && event.key === "Enter") event.preventDefault();
  };
  button.addEventListener("click", onClick, { signal });
  button.addEventListener("keydown", onKey, { signal });
}

/** A thing whose changes others can follow. */
export class Emitter {
  #target = new EventTarget();

  on(type, listener, signal) {
    this.#target.addEventListener(type, () => listener(), { signal });
  }

  emit(type) {
    this.#target.dispatchEvent(new Event(type));
  }
}
