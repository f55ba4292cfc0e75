// Hearing the selection: asks for its preview, plays it, and asks again after an edit.

import { getBytes, post } from "./api.js";
import { Player } from "./player.js";

let player; // a browser makes sound only after the user has asked for some

export class Audition extends EventTarget {
  version = "restored";
  preview = null;
  wanted = false; // whether it is playing, or about to
  #loading = null; // what aborts the request that is under way
  #heard = null; // the preview that the player has

  constructor(edits, longestSeconds, onError) {
    super();
    Object.assign(this, { edits, longestSeconds, onError });
  }

  get state() {
    return this.#loading ? "loading" : this.wanted ? "playing" : "stopped";
  }

  position() {
    return this.#heard ? this.#heard.start + player.position : null;
  }

  toggle() {
    if (this.wanted) return this.stop();
    player ??= new Player(new AudioContext());
    player.context.resume();
    this.wanted = true;
    this.update();
  }

  stop() {
    player?.stop();
    this.#loading?.abort();
    [this.wanted, this.#heard] = [false, null];
    this.#changed();
  }

  switchTo(version) {
    this.version = version;
    player?.switchTo(version);
    this.#changed();
  }

  #changed() {
    this.dispatchEvent(new Event("change"));
  }

  #fields() {
    const { start, end } = this.edits.selection;
    const last = Math.min(end, start + this.longestSeconds);
    return [...this.edits.fields(), ["start", start.toFixed(7)], ["end", last.toFixed(7)]];
  }

  /** Bring what is heard and seen up to the edits. One preview is asked for at a time. */
  async update() {
    if (this.#loading) return;
    try {
      while (this.wanted && this.preview?.asked !== String(this.#fields())) await this.#load(this.#fields());
      if (this.wanted && this.#heard !== this.preview) this.#play();
      if (this.preview && this.preview.asked !== String(this.#fields())) this.preview = null;
    } catch (error) {
      if (this.wanted) this.onError(error);
      this.preview = null;
      this.stop();
    }
    this.#changed();
  }

  async #load(fields) {
    this.#loading = new AbortController();
    this.#changed();
    try {
      const address = `recordings/${this.edits.recording.id}/previews`;
      const preview = await post(address, fields, this.#loading.signal);
      const files = ["original", "restored"].map((version) => getBytes(`${address}/${preview.id}/audio?version=${version}`));
      const buffers = await player.decode(...(await Promise.all(files)));
      this.preview = { ...preview, buffers, asked: String(fields) };
    } finally {
      this.#loading = null;
    }
  }

  /** After an edit, the music goes on from where it was. */
  #play() {
    const { start, end, buffers } = this.preview;
    const position = this.position() ?? start;
    player.play(buffers, this.version, this.#heard?.start === start && position < end ? position - start : 0);
    this.#heard = this.preview;
  }
}
