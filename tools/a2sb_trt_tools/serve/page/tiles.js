// Spectrogram tiles from the server: fetched when they come into view, coloured, and kept a while.

import { NOT_FOUND, getBytes, report } from "./api.js";
import { Emitter, clamp, sleep } from "./common.js";
import { unsay } from "./messages.js";

const COLUMNS = 256;
const ROWS = 512;
const LEVELS = 26;
const FINEST_COLUMN_SECONDS = 2 ** -13; // at level 0; each level doubles it
const COARSER_LEVELS = 8; // that may stand in for a tile: at the last, it is one column
const SHADE_COUNT = 256;
const KEPT = 160;
const FETCHES = 3;
const REST_MS = 2000; // after a failure
const TOPIC = "tiles";
const COLOURS = [
  [6, 7, 12],
  [20, 14, 54],
  [66, 15, 112],
  [125, 33, 129],
  [190, 58, 115],
  [243, 105, 88],
  [254, 179, 120],
  [252, 253, 200],
];

/** The colour of each shade, as an image one pixel high. */
export const SHADES = new ImageData(SHADE_COUNT, 1);
for (let shade = 0; shade < SHADE_COUNT; shade++) {
  const place = (shade / SHADE_COUNT) * (COLOURS.length - 1);
  const [low, high] = COLOURS.slice(Math.floor(place));
  const mixed = low.map((value, part) => value + (high[part] - value) * (place % 1));
  SHADES.data.set([...mixed, 255], 4 * shade);
}

function coloured(bytes) {
  const image = new ImageData(COLUMNS, ROWS);
  const pixels = new Uint32Array(image.data.buffer);
  const colours = new Uint32Array(SHADES.data.buffer);
  new Uint8Array(bytes).forEach((shade, cell) => {
    pixels[cell] = colours[shade];
  });
  return createImageBitmap(image);
}

/** It emits "change" when there is more to draw, and "gone" if the server has lost a preview. */
export class Tiles extends Emitter {
  missing = 0;
  #kept = new Map(); // the one that was used last comes last
  #fetching = new Set();
  #signal;

  constructor(signal) {
    super();
    this.#signal = signal;
  }

  /** Draw a stretch of the spectrogram at `address`. Where a tile is on its way, a coarser one shows. */
  draw(context, view, address, { start, end }) {
    const pixelSeconds = view.span / view.width;
    const level = clamp(Math.round(Math.log2(pixelSeconds / FINEST_COLUMN_SECONDS)), 0, LEVELS - 1);
    const seconds = COLUMNS * FINEST_COLUMN_SECONDS * 2 ** level;
    for (let index = Math.floor(start / seconds); index * seconds < end; index++) {
      const key = (coarser) => `${address}level=${level + coarser}&index=${index >> coarser}`;
      let coarser = 0;
      while (coarser < COARSER_LEVELS && !this.#kept.has(key(coarser))) coarser++;
      if (coarser) this.#fetch(key(0));
      const tile = this.#kept.get(key(coarser));
      if (!tile) continue;
      this.#keep(key(coarser), tile);
      const left = Math.round(view.x(index * seconds));
      const width = Math.round(view.x((index + 1) * seconds)) - left;
      const columns = COLUMNS >> coarser;
      const firstColumn = (index % 2 ** coarser) * columns;
      context.drawImage(tile, firstColumn, 0, columns, ROWS, left, view.top, width, view.height);
    }
  }

  #keep(key, tile) {
    this.#kept.delete(key);
    this.#kept.set(key, tile);
    if (this.#kept.size <= KEPT) return;
    const [oldest, unused] = this.#kept.entries().next().value;
    this.#kept.delete(oldest);
    unused.close();
  }

  // Nothing queues: each arrival redraws, and asks for what is in view by then.
  async #fetch(key) {
    this.missing++;
    if (this.#fetching.has(key) || this.#fetching.size >= FETCHES) return;
    this.#fetching.add(key);
    try {
      this.#keep(key, await coloured(await getBytes(key, this.#signal)));
      unsay(TOPIC);
    } catch (error) {
      if (error.status === NOT_FOUND && key.includes("/previews/")) this.emit("gone");
      report(error, TOPIC);
      await sleep(REST_MS);
    }
    this.#fetching.delete(key);
    this.emit("change");
  }
}
