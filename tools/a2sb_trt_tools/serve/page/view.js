// The stretch of time that is in view, and where times and frequencies lie on the canvas.

import { clamp } from "./common.js";

const SHORTEST_SPAN = 0.05;

export class View {
  left = 48;
  top = 24;
  width = 1;
  height = 1;

  constructor(seconds, topHz, onChange) {
    Object.assign(this, { seconds, topHz, onChange, start: 0, span: seconds });
  }

  get end() { return this.start + this.span; }
  x(time) { return this.left + ((time - this.start) / this.span) * this.width; }
  y(hz) { return this.top + (1 - hz / this.topHz) * this.height; }
  time(x) { return this.start + ((x - this.left) / this.width) * this.span; }
  hz(y) { return (1 - (y - this.top) / this.height) * this.topHz; }

  #possible(span) {
    return Math.min(Math.max(span, SHORTEST_SPAN), this.seconds);
  }

  show(start, span = this.span) {
    this.span = this.#possible(span);
    this.start = clamp(start, 0, this.seconds - this.span);
    this.onChange();
  }

  /** The time `fixed` stays where it is. */
  zoom(factor, fixed = this.start + this.span / 2) {
    const span = this.#possible(this.span / factor);
    this.show(fixed - ((fixed - this.start) * span) / this.span, span);
  }

  centre({ start, end }, span = this.span) {
    this.show((start + end - this.#possible(span)) / 2, span);
  }
}
