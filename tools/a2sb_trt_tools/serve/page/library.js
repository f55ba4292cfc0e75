// The files that the page lists, kept in step with the recordings that the server holds.
//
// An entry goes from "waiting" to "sending", "reading" and "ready". If the server loses it, by a
// restart or while this machine slept, it is sent again. It is "missing" if the page no longer has
// the file to send, until the user opens that again.

import { NEEDS_TOKEN, QUEUE_FULL, SERVER_FAULT, remove, report, upload } from "./api.js";
import { Emitter } from "./common.js";
import { say } from "./messages.js";
import { contentOf, recall, remember } from "./store.js";
import { inPageWords } from "./wording.js";

const UPLOAD_TRIES = 3;
const MEMORY = "files";
const REMEMBERED = ["name", "path", "wasDropped", "id", "content", "seconds", "number", "turn"];
const NEVER_PICKED = 0;

async function isReadable(file) {
  try {
    await file.slice(0, 1).arrayBuffer();
    return true;
  } catch {
    return false;
  }
}

export class Library extends Emitter {
  entries = [];
  #limits = null;
  #keptAt; // when the server was last asked to keep them all
  #closed = new Set(); // ids that a list may still hold
  #sending = false;

  constructor() {
    super();
    const remembered = recall(MEMORY);
    this.#keptAt = remembered?.keptAt ?? 0;
    for (const entry of remembered?.entries ?? []) {
      if (entry.id) this.#add({ ...entry, state: "reading" });
      else if (entry.content) this.#add({ ...entry, state: "missing" });
      else say(`${entry.name} had not been sent when the page was reloaded. Drop it here again.`);
    }
  }

  /** The one that was picked last. So when it goes, the view is back where it was. */
  get shown() {
    return this.entries.toSorted((a, b) => a.turn - b.turn).at(-1) ?? null;
  }

  get isBusy() {
    return this.entries.some((entry) => !["ready", "missing"].includes(entry.state));
  }

  #add(known) {
    const namesakes = this.entries.filter((entry) => entry.name === known.name);
    const entry = {
      path: null, // if it was named when the server was started
      file: null, // if it was dropped on this page, since the last reload
      wasDropped: false,
      id: null,
      idSince: 0,
      content: null,
      seconds: 0,
      shareSent: 0,
      tries: 0,
      number: 1 + Math.max(0, ...namesakes.map((each) => each.number)),
      turn: NEVER_PICKED, // the one with the highest is shown
      closing: new AbortController(),
      ...known,
    };
    this.entries.push(entry);
    return entry;
  }

  #drop(entry) {
    this.entries = this.entries.filter((each) => each !== entry);
  }

  #changed() {
    const entries = this.entries.map((entry) => Object.fromEntries(REMEMBERED.map((key) => [key, entry[key]])));
    remember(MEMORY, { entries, keptAt: this.#keptAt });
    this.emit("change");
  }

  show(entry) {
    entry.turn = this.shown.turn + 1;
    this.#changed();
  }

  /** The first is shown, or the next if that fails. They are sent after the next poll. */
  open(files) {
    const added = [];
    for (const file of files) {
      if (file.size > this.#limits.upload_mb * 1e6) {
        const limit = `${this.#limits.upload_mb} MB`;
        say(`${file.name} is over this server's limit of ${limit}. Name it when you start the server.`);
      } else {
        added.push(this.#add({ name: file.name, file, wasDropped: true, state: "waiting" }));
      }
    }
    for (const entry of added.reverse()) this.show(entry);
  }

  /** Its edits stay in the browser, and come back when it is opened again. */
  close(entry) {
    this.#drop(entry);
    entry.closing.abort();
    if (entry.id) this.#closeOnServer(entry.id);
    this.#changed();
  }

  #closeOnServer(id) {
    this.#closed.add(id);
    remove(`recordings/${id}`).catch(report);
  }

  /** The server has started anew. */
  loseAll() {
    for (const entry of this.entries) {
      if (entry.id) this.#lose(entry);
    }
  }

  #lose(entry) {
    entry.id = null;
    entry.tries = 0;
    entry.state = entry.file ? "waiting" : "missing";
    if (!entry.file && !entry.content) this.#drop(entry);
  }

  /** `listed` is the server's answer to a request that was made at `askedAt`. */
  reconcile(listed, askedAt, limits) {
    const mayHaveExpired = Date.now() - this.#keptAt > limits.keep_minutes * 60_000;
    this.#limits = limits;
    this.#keptAt = askedAt;
    const ids = new Set(listed.map((status) => status.id));
    for (const entry of this.entries) {
      if (!entry.id || ids.has(entry.id) || entry.idSince >= askedAt) continue;
      if (mayHaveExpired) this.#lose(entry);
      else this.#closedElsewhere(entry);
    }
    for (const status of listed) {
      if (!this.#closed.has(status.id)) this.#update(status);
    }
    // Otherwise the next file that another client opens would take its place.
    if (this.shown?.turn === NEVER_PICKED) this.show(this.shown);
    this.#changed();
    this.#sendWaiting();
  }

  #closedElsewhere(entry) {
    if (entry === this.shown) say(`${entry.name} was closed on another page. Its edits are kept.`);
    this.#drop(entry);
  }

  #entryFor({ id, name, path }) {
    const known = this.entries.find((entry) => entry.id === id);
    if (known) return known;
    if (path) {
      const lost = this.entries.find((entry) => !entry.id && entry.path === path);
      return lost ?? this.#add({ name, path });
    }
    // During an upload of ours it may be that very file, whose id has not reached us yet.
    return this.#sending ? null : this.#add({ name });
  }

  #update(status) {
    const entry = this.#entryFor(status);
    if (!entry) return;
    entry.id = status.id;
    entry.state = status.state;
    entry.seconds = status.seconds;
    if (status.state === "failed" && !entry.wasDropped && !entry.path) {
      this.#closed.add(entry.id); // it is left for its own client, which has yet to learn the cause
      this.#drop(entry);
    } else if (status.state === "failed") {
      say(inPageWords(status.error, status.name));
      this.close(entry);
    } else if (status.state === "ready") {
      entry.content = contentOf(status);
      this.#replaceMissingCopies(entry);
    }
  }

  #replaceMissingCopies(entry) {
    for (const other of this.entries) {
      if (other.state !== "missing" || other.content !== entry.content) continue;
      entry.turn = Math.max(entry.turn, other.turn);
      if (other.name === entry.name) entry.number = other.number;
      this.#drop(other);
    }
  }

  /** One at a time. One that gets no answer waits for the next poll that does. */
  async #sendWaiting() {
    const entry = this.entries.find((each) => each.state === "waiting");
    const reading = this.entries.filter((each) => each.state === "reading");
    if (this.#sending || !entry || reading.length >= this.#limits.queue) return;
    this.#sending = true;
    entry.state = "sending";
    try {
      await this.#send(entry);
    } catch (error) {
      const mayPass = [QUEUE_FULL, SERVER_FAULT].includes(error.status) && entry.tries < UPLOAD_TRIES;
      if (mayPass || error.status === NEEDS_TOKEN) entry.state = "waiting";
      else this.#giveUp(entry, error.message);
    }
    this.#sending = false;
    this.#changed();
  }

  async #send(entry) {
    if (!(await isReadable(entry.file))) {
      throw new Error("it cannot be read. It may be a folder, or have been moved or changed.");
    }
    const { signal } = entry.closing;
    if (signal.aborted) return;
    const onProgress = (share) => {
      entry.shareSent = share;
      this.emit("change");
    };
    onProgress(0);
    entry.tries++;
    const status = await upload(entry.file, onProgress, signal);
    if (signal.aborted) {
      if (status) this.#closeOnServer(status.id);
    } else if (status) {
      entry.id = status.id;
      entry.idSince = Date.now();
      entry.state = "reading";
    } else {
      if (entry.tries >= UPLOAD_TRIES) throw new Error("the server broke off its upload each time.");
      entry.state = "waiting";
    }
  }

  #giveUp(entry, cause) {
    say(`${entry.name}: ${cause}`);
    entry.file = null;
    this.#lose(entry);
  }
}
