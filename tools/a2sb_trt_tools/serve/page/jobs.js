// The list of jobs. The server holds them, so they outlast the page.

import { NOT_FOUND, post, remove, report } from "./api.js";
import { $, fromTemplate, onPress, setText } from "./common.js";
import { say, unsay } from "./messages.js";
import { pollNow } from "./poll.js";
import { clock } from "./units.js";
import { inPageWords } from "./wording.js";

const TOPIC = "job";

const rows = new Map(); // by id. They stay in place, so that the keyboard's focus does too.
const arriving = new Set(); // the forms that are on their way to the server
const started = new Map(); // the id of the latest job for each form
let activeIds = new Set();
let wantedId = null; // of the job to scroll to, once it is listed

const isActive = (job) => job.state === "queued" || job.state === "running";
export const hasActiveJobs = () => activeIds.size > 0;

function inWords({ name, state, progress, seconds_left: left, error, report }) {
  if (state === "queued") return "Waiting for its turn";
  if (state === "cancelled") return "Cancelled";
  if (state === "failed") return `Failed: ${inPageWords(error, name)}`;
  if (state === "running") {
    return left === null ? "Reading the file…" : `${Math.floor(100 * progress)}%, ${clock(left, 0)} left`;
  }
  const notes = report.notes.map((note) => inPageWords(note, name));
  return [`Done in ${clock(report.seconds, 0)}`, ...notes].join("\n");
}

function rowOf({ id, number, result_name: name, command }) {
  if (rows.has(id)) return rows.get(id);
  const row = fromTemplate("job");
  row.querySelector(".number").textContent = `${number}.`;
  row.querySelector(".name").textContent = name;
  row.querySelector("pre").textContent = command;
  row.querySelector(".download").href = `v1/jobs/${id}/result`;
  onPress(row.querySelector(".cancel"), () => post(`jobs/${id}/cancel`).then(pollNow, report));
  onPress(row.querySelector(".remove"), () => remove(`jobs/${id}`).then(pollNow, report));
  $("jobs").prepend(row);
  rows.set(id, row);
  return row;
}

function showJob(job, source) {
  const row = rowOf(job);
  const time = new Date(job.submitted).toLocaleTimeString();
  // A file that is closed has no label, so the row keeps the one that it had.
  if (source || !row.dataset.source) row.dataset.source = source ?? job.name;
  setText(row.querySelector("summary"), `${time}, from ${row.dataset.source}`);
  setText(row.querySelector(".state"), inWords(job));
  row.querySelector(".download").hidden = job.state !== "done";
  row.querySelector(".cancel").hidden = !isActive(job);
  row.querySelector(".remove").hidden = isActive(job);
  row.querySelector("progress").hidden = !isActive(job);
  row.querySelector("progress").value = job.progress;
}

/** `sourceOf` gives the label of a job's file, if that is listed. */
export function showJobs(jobs, sourceOf) {
  for (const job of jobs) showJob(job, sourceOf(job));
  const ids = new Set(jobs.map((job) => job.id));
  for (const [id, row] of rows) {
    if (ids.has(id)) continue;
    row.remove();
    rows.delete(id);
  }
  activeIds = new Set(jobs.filter(isActive).map((job) => job.id));
  $("job-section").hidden = !jobs.length;
  if (rows.has(wantedId)) {
    $("jobs").parentElement.open = true;
    rows.get(wantedId).scrollIntoView({ block: "nearest" });
    wantedId = null;
  }
}

function randomKey() {
  return crypto.getRandomValues(new Uint32Array(4)).join("-");
}

/** The same job is not started again while it is under way. */
export async function startJob(recording, fields) {
  const all = [["recording", recording.id], ...fields];
  const form = JSON.stringify(all);
  if (arriving.has(form)) return;
  if (activeIds.has(started.get(form))) {
    wantedId = started.get(form);
    return;
  }
  arriving.add(form);
  unsay(TOPIC);
  try {
    const headers = { "idempotency-key": randomKey() }; // a reply may be lost, and the form sent again
    const { id } = await post("jobs", all, { headers });
    started.set(form, id);
    activeIds.add(id);
    wantedId = id;
    pollNow();
  } catch (error) {
    if (error.status === NOT_FOUND) say("The job was not started, since the server had lost the file.", TOPIC);
    report(error, TOPIC, recording.name);
  }
  arriving.delete(form);
}
