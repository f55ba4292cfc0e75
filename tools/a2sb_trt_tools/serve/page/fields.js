// Text fields that take what is typed, or refuse it beside the field. None puts another value in its place.

import { $, focusSpectrogram } from "./common.js";
import { Refusal, clock, parseTime } from "./units.js";

const ROUNDING_SECONDS = 0.0005; // by which the end, as a field shows it, may pass the true one

export class Field {
  #input;
  #take;
  #cameByTab = false;
  #shown = null; // the text of the value that holds

  /** `take` is given the text, and may throw a Refusal. */
  constructor(id, take, signal) {
    this.#input = $(id);
    this.#take = take;
    this.#input.addEventListener("change", () => this.#enter(), { signal });
    this.#input.addEventListener("keydown", (event) => this.#onKey(event), { signal });
    this.#input.addEventListener("keyup", ({ key }) => (this.#cameByTab ||= key === "Tab"), { signal });
    this.#input.addEventListener("blur", () => (this.#cameByTab = false), { signal });
  }

  get text() {
    return this.#input.value;
  }

  get isTyped() {
    return this.text !== this.#shown;
  }

  /** What is being typed, or was refused, stays until the value behind it changes. */
  show(text) {
    if (text === this.#shown) return;
    this.#shown = text;
    this.#reset();
  }

  #reset() {
    this.#input.defaultValue = this.#shown;
    this.#input.value = this.#shown;
    this.#explain("");
  }

  #explain(reason) {
    this.#input.ariaInvalid = Boolean(reason);
    $(this.#input.getAttribute("aria-describedby")).textContent = reason;
  }

  #enter() {
    try {
      if (this.isTyped) this.#take(this.text);
      this.#reset();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#explain(error.message);
    }
  }

  #onKey(event) {
    if (event.key === "Escape") this.#reset();
    else if (event.key === "Enter") this.#enter();
    else return;
    event.preventDefault();
    event.stopPropagation();
    // The next key is not meant as text. But one who goes from field to field keeps their place.
    if (this.#input.ariaInvalid !== "true" && !this.#cameByTab) focusSpectrogram();
  }
}

/** Whether a field holds text that has not been taken. */
export const isBeingTyped = (input) => input.value !== input.defaultValue;

export function timeInside(text, { seconds }) {
  const time = parseTime(text);
  if (time > seconds + ROUNDING_SECONDS) throw new Refusal(`The recording ends at ${clock(seconds)}.`);
  return Math.min(time, seconds);
}

/** If a setting has been refused, take the user to it, since the result would not be what it says. */
export function goToRefusedSetting() {
  const input = document.querySelector("aside [aria-invalid=true]");
  if (!input) return false;
  input.closest("details")?.setAttribute("open", "");
  input.focus();
  return true;
}
