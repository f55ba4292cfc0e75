// The list of jobs. The server holds them, so they outlast the page.

import { get, post, remove } from "./api.js";
import { $, clock, showError } from "./common.js";

const rows = new Map();
let timer;

function inWords({ state, progress, seconds_left: left, error, report }) {
  if (state === "running") {
    return left === null ? "Reading the file…" : `${Math.floor(100 * progress)}%, ${clock(left, 0)} left`;
  }
  if (state === "done") return [`Done in ${clock(report.seconds, 0)}`, ...report.notes].join("\n");
  return { queued: "Waiting for its turn", cancelled: "Cancelled", failed: `Failed: ${error}` }[state];
}

function newRow({ id, result_name: name, command }) {
  const row = $("job").content.firstElementChild.cloneNode(true);
  Object.assign(row.querySelector(".name"), { textContent: name, title: command });
  row.querySelector(".download").href = `v1/jobs/${id}/result`;
  row.querySelector(".cancel").onclick = () => post(`jobs/${id}/cancel`).then(showJobs, showError);
  row.querySelector(".remove").onclick = () => remove(`jobs/${id}`).then(showJobs, showError);
  $("jobs").prepend(row);
  rows.set(id, row);
  return row;
}

const isActive = (job) => job.state === "queued" || job.state === "running";

/** Show them now, and keep doing so. Rows stay in place, so that the keyboard's focus does too. */
export async function showJobs() {
  const jobs = await get("jobs").catch(showError);
  clearTimeout(timer);
  timer = setTimeout(showJobs, jobs?.some(isActive) ? 400 : 5000);
  if (!jobs) return;
  for (const job of jobs) {
    const row = rows.get(job.id) ?? newRow(job);
    row.querySelector(".state").textContent = inWords(job);
    row.querySelector(".download").hidden = job.state !== "done";
    row.querySelector(".cancel").hidden = !isActive(job);
    row.querySelector(".remove").hidden = isActive(job);
    Object.assign(row.querySelector("progress"), { value: job.progress, hidden: !isActive(job) });
  }
  for (const [id, row] of rows) {
    if (!jobs.some((job) => job.id === id)) row.remove(), rows.delete(id);
  }
  $("job-section").hidden = !jobs.length;
}
