// What the browser keeps. Edits are shared by all tabs and last until they are discarded.
// Where a tab is looking is its own, and is kept apart, so that looking never writes over an edit.

import { say, unsay } from "./messages.js";

const VERSION = 1;
const NOT_KEPT = "These edits will not outlast the page";
const TOPIC = "storing";

/** The same for every copy of a recording, whatever its name, and in every run of the server. */
export function contentOf({ sha256, track }) {
  return track ? `${sha256} track ${track}` : sha256;
}

// A gap is stored as a list, since a browser's store is small and there may be thousands.
function packGap({ start, end, channels, kind, filled, twins }) {
  return [start, end, channels, kind, filled, twins?.map(packGap) ?? null];
}

function unpackGap([start, end, channels, kind, filled, twins]) {
  return { start, end, channels, kind, filled, twins: twins?.map(unpackGap) ?? null };
}

/** The choices that were made about one recording's content. */
export class StoredChoices {
  #key;
  #seen = null; // the text that this tab last read or wrote
  #isLater = false; // whether a later release wrote it

  constructor(content) {
    this.#key = `a2sb-trt edits ${content}`;
  }

  #text() {
    try {
      return localStorage.getItem(this.#key);
    } catch {
      return null; // the user lets no site store anything
    }
  }

  get hasNews() {
    return this.#text() !== this.#seen;
  }

  /** Gives null if there are none. */
  read() {
    this.#seen = this.#text();
    this.#isLater = false;
    if (this.#seen === null) return null;
    try {
      const { version, choices } = JSON.parse(this.#seen);
      this.#isLater = version > VERSION;
      if (!this.#isLater) return { ...choices, gaps: choices.gaps?.map(unpackGap) ?? null };
      say("A later release of a2sb-trt made this file's edits. They are left as they are.", TOPIC);
    } catch {
      say("This file's edits are damaged in the browser's store, and cannot be shown.", TOPIC);
    }
    return null;
  }

  /** Null deletes them. */
  write(choices) {
    if (this.#isLater) {
      say(`${NOT_KEPT}, since those of a later release are in their place.`, TOPIC);
      return;
    }
    try {
      if (choices) {
        const packed = { ...choices, gaps: choices.gaps?.map(packGap) ?? null };
        localStorage.setItem(this.#key, JSON.stringify({ version: VERSION, choices: packed }));
      } else {
        localStorage.removeItem(this.#key);
      }
      this.#seen = this.#text();
      unsay(TOPIC);
    } catch {
      const remedy = "Copy the command, or discard the edits of other files.";
      say(`${NOT_KEPT}, since the browser's store is full or switched off. ${remedy}`, TOPIC);
    }
  }
}

/** What this tab remembered before a reload, or null. */
export function recall(name) {
  try {
    return JSON.parse(sessionStorage.getItem(`a2sb-trt ${name}`));
  } catch {
    return null;
  }
}

export function remember(name, value) {
  try {
    sessionStorage.setItem(`a2sb-trt ${name}`, JSON.stringify(value));
  } catch {
    // Nothing that decides a result is kept here.
  }
}
