// Starts the page, and keeps it in step with the server through restarts and new tokens.

import { NEEDS_TOKEN, get, logIn, report } from "./api.js";
import { $, plural, setText } from "./common.js";
import { labelOf, lockFiles, showFiles, watchFiles } from "./files.js";
import { hasActiveJobs, showJobs } from "./jobs.js";
import { Library } from "./library.js";
import { say, unsay } from "./messages.js";
import { keepPolling, pollNow } from "./poll.js";
import { recall, remember } from "./store.js";
import { SHADES } from "./tiles.js";

const IDLE_PAUSE_MS = 2000;
const BUSY_PAUSE_MS = 200;
const POLLS_A_KEEP = 4; // the fewest in the time for which the server keeps an unused file
const RESTARTED = "The server was restarted, so its jobs and their results are gone. Your edits are kept.";

const library = new Library();
let instance = recall("instance"); // which run of the server the listed files belong to
let linkedId = location.hash.slice(1);

function sourceOf(job) {
  const entry = library.entries.find((each) => each.id && each.id === job.source);
  return entry && labelOf(entry, library.entries);
}

function showServer({ model, backend, precision, limits }) {
  lockFiles(false);
  $("login").hidden = true;
  unsay("token");
  setText($("model"), `${model} · ${backend} · ${precision}`);
  const kept = plural(limits.keep_minutes, "minute");
  setText($("kept"), `A result is deleted after ${kept}, or when the server stops.`);
}

function askForToken() {
  if (!$("login").hidden) return;
  lockFiles(true);
  showFiles(library);
  showJobs([], sourceOf);
  $("login").hidden = false;
  $("token").value = "";
  $("token").focus();
}

function followLink() {
  const linked = library.entries.find((entry) => entry.id === linkedId);
  if (linked) library.show(linked);
  linkedId = "";
}

async function catchUp() {
  const askedAt = Date.now();
  const [recordings, jobs] = await Promise.all([get("recordings?keep=true"), get("jobs?brief=true")]);
  const server = await get("server"); // last, so that the lists are known to be from this run
  const hasRestarted = instance !== null && instance !== server.instance;
  instance = server.instance;
  remember("instance", instance);
  if (hasRestarted) {
    say(RESTARTED);
    library.loseAll();
    return 0;
  }
  showServer(server);
  library.reconcile(recordings, askedAt, server.limits);
  followLink();
  showJobs(jobs, sourceOf);
  if (library.isBusy || hasActiveJobs()) return BUSY_PAUSE_MS;
  return Math.min(IDLE_PAUSE_MS, (server.limits.keep_minutes * 60_000) / POLLS_A_KEEP);
}

async function poll() {
  try {
    const pause = await catchUp();
    unsay("poll");
    return pause;
  } catch (error) {
    if (error.status === NEEDS_TOKEN) askForToken();
    report(error, "poll");
    return IDLE_PAUSE_MS;
  }
}

$("login").onsubmit = async (event) => {
  event.preventDefault();
  try {
    await logIn($("token").value.trim());
    pollNow();
  } catch (error) {
    if (error.status === NEEDS_TOKEN) say("That is not the token.", "token");
    report(error, "token");
  }
};
addEventListener("unhandledrejection", (event) => report(event.reason));
document.addEventListener("visibilitychange", pollNow);
$("shades").getContext("2d").putImageData(SHADES, 0, 0);
watchFiles(library, pollNow);
keepPolling(poll);
