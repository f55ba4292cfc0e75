// Boxes and text on the canvas, in the page's colours.

export const COLOURS = {
  back: "#06070c",
  tick: "#4a5263",
  quiet: "#97a0b0",
  bright: "#ffffff",
  cutoff: "#56d4ee",
  passage: "#56d4ee",
  gap: "#8cf58c",
  unsure: "#ffd95e",
  tag: "#0e1014",
};
const TAG_PADDING = 6;
const TAG_HEIGHT = 18;
const TAG_OPACITY = 0.85;

export class Pen {
  constructor(context) {
    this.context = context;
  }

  box(colour, x, y, width, height, opacity = 1) {
    const { context } = this;
    context.fillStyle = colour;
    context.globalAlpha = opacity;
    context.fillRect(x, y, width, height);
    context.globalAlpha = 1;
  }

  text(colour, text, x, y, align = "left") {
    this.context.fillStyle = colour;
    this.context.textAlign = align;
    this.context.fillText(text, x, y);
  }

  tagWidth(text) {
    return this.context.measureText(text).width + 2 * TAG_PADDING;
  }

  /** Text on a dark ground. `y` is its middle. */
  tag(colour, text, x, y) {
    this.box(COLOURS.tag, x, y - TAG_HEIGHT / 2, this.tagWidth(text), TAG_HEIGHT, TAG_OPACITY);
    this.text(colour, text, x + TAG_PADDING, y + 0.5);
  }

  clip(left, top, right, bottom) {
    this.context.beginPath();
    this.context.rect(left, top, right - left, bottom - top);
    this.context.clip();
  }
}
