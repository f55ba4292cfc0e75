// Requests to the server. One that gets no answer is sent again, until it does or is aborted.

import { sleep } from "./common.js";
import { say, unsay } from "./messages.js";
import { inPageWords } from "./wording.js";

export const NEEDS_TOKEN = 401;
export const NOT_FOUND = 404;
export const QUEUE_FULL = 429;
export const SERVER_FAULT = 500;
const AWAY = [502, 503, 504]; // the server is stopping, or a proxy cannot reach it
const TRIES_AFTER_A_FAULT = 3;
const FIRST_PAUSE_MS = 200;
const LONGEST_PAUSE_MS = 2000;
const PATIENCE_MS = 20_000; // with a request for a status, which takes the server no work
const UNREACHABLE = "The server does not answer. The page keeps trying, and your edits are kept.";

/** A reply with a status of 400 or more. Its message is the server's. */
class Failure extends Error {
  constructor(status, body) {
    let message = `the server could not do that (status ${status})`;
    try {
      message = JSON.parse(body).error ?? message;
    } catch {
      // Something between us and the server answered.
    }
    super(message);
    this.status = status;
  }
}

/**
 * Show an error, unless it needs no words. A request that we aborted needs none. Nor does a new
 * token or a recording that has gone, since the next poll finds those and deals with them.
 */
export function report(error, topic, fileName) {
  if (error.name === "AbortError" || [NEEDS_TOKEN, NOT_FOUND].includes(error.status)) return;
  say(inPageWords(error.message, fileName), topic);
}

/** The reply's status and whole body, or null if there was no answer. */
async function sendOnce(path, { patience, ...options }) {
  const signals = [options.signal, patience && AbortSignal.timeout(patience)].filter(Boolean);
  try {
    const response = await fetch(`v1/${path}`, { ...options, signal: AbortSignal.any(signals) });
    if (AWAY.includes(response.status)) return null;
    return { status: response.status, bytes: await response.arrayBuffer() };
  } catch {
    return null;
  }
}

const asText = (bytes) => new TextDecoder().decode(bytes);
const asJson = (bytes) => JSON.parse(asText(bytes));

async function request(path, options = {}) {
  for (let tries = 1; ; tries++) {
    const reply = await sendOnce(path, options);
    options.signal?.throwIfAborted();
    if (reply) {
      unsay(UNREACHABLE);
      if (reply.status < 400) return reply.bytes;
      const mayPass = reply.status === SERVER_FAULT && tries < TRIES_AFTER_A_FAULT;
      if (!mayPass) throw new Failure(reply.status, asText(reply.bytes));
    } else if (tries > 1) {
      say(UNREACHABLE);
    }
    await sleep(Math.min(FIRST_PAUSE_MS * tries, LONGEST_PAUSE_MS));
  }
}

export const get = (path, signal) => request(path, { signal, patience: PATIENCE_MS }).then(asJson);
export const getBytes = (path, signal) => request(path, { signal });
export const remove = (path) => request(path, { method: "DELETE" });

/** `fields` is a list of [name, value]. */
export function post(path, fields = [], options = {}) {
  const body = new FormData();
  for (const [name, value] of fields) body.append(name, value);
  return request(path, { method: "POST", body, ...options }).then(asJson);
}

export function logIn(token) {
  const headers = { authorization: `Bearer ${encodeURIComponent(token)}` };
  return request("session", { method: "POST", headers });
}

/**
 * Send a file, once. Gives its recording's status, or null if there was no answer or it was aborted.
 * This does not use fetch, which cannot tell how far an upload has come.
 */
export function upload(file, onProgress, signal) {
  return new Promise((resolve, reject) => {
    const call = new XMLHttpRequest();
    const abort = () => call.abort();
    signal.addEventListener("abort", abort);
    // Once it has all gone, the server will open it. Its id is then needed, to close it.
    call.upload.onload = () => signal.removeEventListener("abort", abort);
    call.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    call.onloadend = () => {
      if (!call.status || AWAY.includes(call.status)) resolve(null);
      else if (call.status < 400) resolve(JSON.parse(call.response));
      else reject(new Failure(call.status, call.response));
    };
    const body = new FormData();
    body.append("file", file);
    call.open("POST", "v1/recordings");
    call.send(body);
  });
}
