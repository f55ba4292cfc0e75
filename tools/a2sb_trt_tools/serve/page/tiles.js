// Spectrogram tiles from the server: fetched when they come into view, coloured, and kept a while.

import { getBytes } from "./api.js";
import { clamp } from "./common.js";

const COLUMNS = 256;
const ROWS = 512;
const LEVELS = 26;
const KEPT = 160;
const FETCHES = 3;
const STOPS = [[6, 7, 12], [20, 14, 54], [66, 15, 112], [125, 33, 129], [190, 58, 115], [243, 105, 88], [254, 179, 120], [252, 253, 200]];

const tileSeconds = (level) => COLUMNS * 2 ** (level - 13);

/** The colour of each of the 256 levels, as an image one pixel high. */
export const SHADES = new ImageData(256, 1);
for (let level = 0; level < 256; level++) {
  const place = (level / 256) * (STOPS.length - 1);
  const [low, high] = STOPS.slice(Math.floor(place));
  SHADES.data.set([...low.map((value, part) => value + (high[part] - value) * (place % 1)), 255], 4 * level);
}

function coloured(levels) {
  const image = new ImageData(COLUMNS, ROWS);
  const pixels = new Uint32Array(image.data.buffer);
  const shades = new Uint32Array(SHADES.data.buffer);
  new Uint8Array(levels).forEach((level, cell) => (pixels[cell] = shades[level]));
  return createImageBitmap(image);
}

export class Tiles {
  #kept = new Map();
  #fetching = new Set();
  #resting = false;
  missing = 0;

  constructor(onArrival, onError) {
    this.onArrival = onArrival;
    this.onError = onError;
  }

  /** Draw seconds [start, end) of the spectrogram at `address`. Where a tile is still on its way, a coarser one shows. */
  draw(context, view, address, start, end) {
    const level = clamp(Math.round(Math.log2(view.span / view.width) + 13), 0, LEVELS - 1);
    const seconds = tileSeconds(level);
    for (let index = Math.floor(start / seconds); index * seconds < end; index++) {
      const left = Math.round(view.x(index * seconds));
      const width = Math.round(view.x((index + 1) * seconds)) - left;
      const key = (up) => `${address}level=${level + up}&index=${index >> up}`;
      let up = 0;
      while (up < 8 && !this.#kept.has(key(up))) up++;
      if (up) this.#fetch(key(0));
      const tile = this.#kept.get(key(up));
      if (!tile) continue;
      this.#keep(key(up), tile);
      const part = COLUMNS >> up;
      context.drawImage(tile, (index % 2 ** up) * part, 0, part, ROWS, left, view.top, width, view.height);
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
    if (this.#resting || this.#fetching.has(key) || this.#fetching.size >= FETCHES) return;
    this.#fetching.add(key);
    try {
      this.#keep(key, await coloured(await getBytes(key)));
      this.onArrival();
    } catch (error) {
      this.#resting = true;
      setTimeout(() => (this.#resting = false), 2000);
      this.onError(error);
    }
    this.#fetching.delete(key);
  }
}
