// Hearing the selection: asks for its preview, plays it, and asks again after an edit.
//
// The band's gain is heard before its preview has come. The band is the restored version less the
// `bandless` one, in which only the gaps are filled, so a mix of those two gives any gain.

import { getBytes, post, report } from "./api.js";
import { Emitter } from "./common.js";
import { unsay } from "./messages.js";
import { previewFields } from "./order.js";
import { Player } from "./player.js";

const TOPIC = "preview";
let player; // a browser makes sound only after the user has asked for some

export class Audition extends Emitter {
  version = "restored";
  preview = null;
  #edits;
  #selection;
  #wanted = false; // whether it is playing, or about to
  #work = null; // the requests that are under way: the form that they are for, and what aborts them
  #heard = null; // the preview that the player has
  #bandless = null; // the latest that was fetched, with its form

  constructor(edits, selection, signal) {
    super();
    this.#edits = edits;
    this.#selection = selection;
    edits.on("change", () => this.#mix(), signal);
    edits.on("commit", () => this.#update(), signal);
    selection.on("commit", () => this.#update(), signal);
    signal.addEventListener("abort", () => this.stop());
  }

  get state() {
    if (!this.#wanted) return "stopped";
    // Once the preview has come it plays, though its bandless version may still be on its way.
    return this.#work && this.#work.form !== this.preview?.form ? "loading" : "playing";
  }

  /** In seconds of the recording, or null if nothing plays. */
  get position() {
    return this.#heard ? this.#heard.start + player.position : null;
  }

  toggle() {
    if (this.#wanted) {
      this.stop();
      return;
    }
    player ??= new Player(new AudioContext());
    player.context.resume();
    this.#wanted = true;
    this.#update();
  }

  stop() {
    player?.stop();
    this.#wanted = false;
    this.#heard = null;
    this.#update();
  }

  switchTo(version) {
    this.version = version;
    this.#mix();
    this.emit("change");
  }

  /** The server keeps only its latest few previews, and no longer has this one to draw. */
  forgetPreview() {
    this.preview = null;
    this.#cancel();
    this.#update();
  }

  #gains() {
    if (this.version === "original") return { original: 1 };
    const band = 10 ** ((this.#edits.choices.gain - this.#heard.gain) / 20);
    const original = this.version === "changed" ? -1 : 0;
    return { original, restored: band, bandless: 1 - band };
  }

  #mix() {
    if (this.#heard) player.mix(this.#gains());
  }

  /** After an edit, the music goes on from where it was. */
  #play() {
    const { start, end, buffers } = this.preview;
    const carryOn = this.#heard?.start === start && this.#heard.end === end;
    this.#heard = this.preview;
    player.play(buffers, this.#gains(), { carryOn });
  }

  #cancel() {
    this.#work?.abort();
    this.#work = null;
  }

  /** Bring what is heard and seen up to the edits and the selection. */
  #update() {
    const stretch = this.#selection.heard;
    const fields = previewFields(this.#edits, stretch);
    const form = JSON.stringify(fields);
    if (!this.#wanted || this.#work?.form !== form) this.#cancel();
    if (this.preview?.form === form) {
      if (this.#wanted && this.#heard !== this.preview) this.#play();
    } else if (!this.#wanted) {
      this.preview = null;
    } else if (!this.#work) {
      this.#load(fields, form, stretch);
    }
    this.emit("change");
  }

  async #load(fields, form, stretch) {
    const controller = new AbortController();
    const { signal } = controller;
    const { gain, band } = this.#edits.committed;
    this.#work = { form, abort: () => controller.abort() };
    try {
      const preview = await this.#fetch(fields, ["original", "restored"], signal);
      const { buffers } = preview;
      // This is right unless both tasks change the stretch.
      buffers.bandless = band ? buffers.original : buffers.restored;
      this.preview = { ...preview, form, gain };
      unsay(TOPIC);
      this.#play();
      this.emit("change");
      if (this.#bothTasksChange(stretch)) {
        buffers.bandless = await this.#fetchBandless(stretch, signal);
        this.#play();
      }
      this.#work = null;
    } catch (error) {
      if (signal.aborted) return;
      report(error, TOPIC, this.#edits.recording.name);
      this.stop();
    }
  }

  #bothTasksChange(stretch) {
    const { committed, gaps } = this.#edits;
    const isInside = (gap) => gap.filled && gap.start < stretch.end && gap.end > stretch.start;
    return committed.band && committed.inpaint && gaps.some(isInside);
  }

  /** It stays the same while only the band is edited. */
  async #fetchBandless(stretch, signal) {
    const fields = previewFields(this.#edits, stretch, { band: false });
    const form = JSON.stringify(fields);
    if (this.#bandless?.form !== form) {
      const { buffers } = await this.#fetch(fields, ["restored"], signal);
      this.#bandless = { form, buffer: buffers.restored };
    }
    return this.#bandless.buffer;
  }

  async #fetch(fields, versions, signal) {
    const address = `recordings/${this.#edits.recording.id}/previews`;
    const preview = await post(address, fields, { signal });
    const buffers = {};
    for (const version of versions) {
      const bytes = await getBytes(`${address}/${preview.id}/audio?version=${version}&stereo=true`, signal);
      buffers[version] = await player.decode(bytes);
    }
    signal.throwIfAborted();
    return { ...preview, buffers };
  }
}
