// Starts the page, and opens recordings.

import { get, logIn, post, remove, upload } from "./api.js";
import { $, clock, plural, showError, sleep } from "./common.js";
import { openEditor } from "./editor.js";
import { Edits } from "./edits.js";
import { showJobs } from "./jobs.js";
import { SHADES } from "./tiles.js";

let limits, edits;
let shown = new AbortController();

/** Put away the editor, and show a line in its place. Gives the signal of what is shown next. */
function showMessage(text) {
  shown.abort();
  shown = new AbortController();
  $("invitation").textContent = text;
  $("facts").textContent = "";
  $("empty").hidden = false;
  $("editor").hidden = $("settings").hidden = $("note-section").hidden = true;
  return shown.signal;
}

function showReady(recording, signal) {
  const { name, rate, channels, seconds, damage } = recording;
  const layout = { 1: "mono", 2: "stereo" }[channels] ?? plural(channels, "channel");
  document.title = `${name} · a2sb-trt`;
  $("facts").textContent = `${clock(seconds, 1)} · ${rate / 1000} kHz · ${layout}`;
  $("notes").replaceChildren(...damage.notes.map((text) => Object.assign(document.createElement("li"), { textContent: text })));
  $("note-section").hidden = !damage.notes.length;
  $("empty").hidden = true;
  $("editor").hidden = $("settings").hidden = false;
  edits = openEditor(recording, limits, signal);
  $("spectrogram").focus({ focusVisible: false });
}

/** Show the recording with this id, or else the latest. */
async function showRecording(wanted) {
  const signal = showMessage("Drop a recording here");
  const recordings = await get("recordings");
  if (signal.aborted) return;
  const id = (recordings.find((each) => each.id === wanted) ?? recordings.at(-1))?.id;
  Edits.forgetAllBut(recordings.map((each) => each.id));
  $("files").replaceChildren(...recordings.map((each) => new Option(each.name, each.id, false, each.id === id)));
  $("files").hidden = $("close").hidden = !id;
  history.replaceState(null, "", id ? `#${id}` : location.pathname);
  if (!id) return;

  let recording;
  while ((recording = await get(`recordings/${id}`)).state === "reading" && !signal.aborted) {
    $("invitation").textContent = `Reading ${recording.name}: ${clock(recording.seconds, 0)}`;
    await sleep(150);
  }
  if (signal.aborted) return;
  if (recording.state === "failed") {
    showError(new Error(recording.error));
    return closeRecording(id);
  }
  showReady(recording, signal);
  // To ask for it is to use it, so it does not expire while it is in view.
  const keeping = setInterval(() => get(`recordings/${id}`).catch(showError), Math.min(limits.keep_minutes, 5) * 20_000);
  signal.addEventListener("abort", () => clearInterval(keeping));
}

async function closeRecording(id) {
  showMessage("");
  await remove(`recordings/${id}`).catch(() => {}); // it may have expired
  await showRecording();
}

async function openFiles(files) {
  let id = $("files").value;
  $("error").hidden = true;
  for (const file of files) {
    try {
      if (file.size > limits.upload_mb * 1e6) {
        throw new Error(`${file.name} is over this server's limit of ${limits.upload_mb} MB: name it when you start the server.`);
      }
      showMessage(`Sending ${file.name}`);
      ({ id } = await upload(file, (share) => ($("invitation").textContent = `Sending ${file.name}: ${Math.floor(100 * share)}%`)));
    } catch (error) {
      showError(error);
    }
  }
  await showRecording(id);
}

async function restore() {
  $("error").hidden = true;
  await post("jobs", [["recording", edits.recording.id], ...edits.fields()]);
  await showJobs();
  $("jobs").firstElementChild.scrollIntoView({ block: "nearest" });
}

async function start() {
  let server;
  try {
    server = await get("server");
  } catch (error) {
    if (error.status !== 401) throw error;
    showMessage("This server asks for its token");
  }
  $("login").hidden = Boolean(server);
  $("advice").hidden = $("open").disabled = !server;
  if (!server) return $("token").focus();
  limits = server.limits;
  $("error").hidden = true;
  $("model").textContent = `${server.model} · ${server.backend} · ${server.precision}`;
  $("kept").textContent = `A result is deleted after ${plural(limits.keep_minutes, "minute")}, or when the server stops.`;
  showJobs();
  await showRecording(location.hash.slice(1));
}

addEventListener("unhandledrejection", (event) => showError(event.reason));
$("dismiss").onclick = () => ($("error").hidden = true);
$("open").onclick = () => $("picker").click();
$("picker").onchange = ({ target }) => (openFiles([...target.files]), (target.value = ""));
$("files").onchange = ({ target }) => showRecording(target.value);
$("close").onclick = () => closeRecording($("files").value);
$("restore").onclick = restore;
$("login").onsubmit = (event) => {
  event.preventDefault();
  logIn($("token").value.trim()).then(start, (error) => showError(error.status === 401 ? new Error("That is not the token.") : error));
};
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop" && limits && event.dataTransfer.files.length) openFiles([...event.dataTransfer.files]);
  });
}
$("shades").getContext("2d").putImageData(SHADES, 0, 0);
start();
