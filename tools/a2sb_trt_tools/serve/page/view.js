// The stretch of time that is in view, and where times and frequencies lie on the canvas.

import { Emitter, clamp } from "./common.js";

const SHORTEST_SPAN_SECONDS = 0.05;
const RIGHT_MARGIN = 14;
const BOTTOM_MARGIN = 22; // which holds the handles

export class View extends Emitter {
  left = 48; // in pixels, which the axes take
  top = 24;
  width = 1;
  height = 1;
  start = 0;

  constructor(seconds, topHz) {
    super();
    this.seconds = seconds;
    this.topHz = topHz;
    this.span = seconds;
  }

  get end() {
    return this.start + this.span;
  }

  get right() {
    return this.left + this.width;
  }

  get bottom() {
    return this.top + this.height;
  }

  x(time) {
    return this.left + ((time - this.start) / this.span) * this.width;
  }

  y(hz) {
    return this.top + (1 - hz / this.topHz) * this.height;
  }

  time(x) {
    return this.start + ((x - this.left) / this.width) * this.span;
  }

  hz(y) {
    return (1 - (y - this.top) / this.height) * this.topHz;
  }

  meets({ start, end }) {
    return start <= this.end && end >= this.start;
  }

  fit(canvas) {
    this.width = canvas.clientWidth - this.left - RIGHT_MARGIN;
    this.height = canvas.clientHeight - this.top - BOTTOM_MARGIN;
    this.emit("change");
  }

  #possible(span) {
    return Math.min(Math.max(span, SHORTEST_SPAN_SECONDS), this.seconds);
  }

  show(start, span = this.span) {
    this.span = this.#possible(span);
    this.start = clamp(start, 0, this.seconds - this.span);
    this.emit("change");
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
