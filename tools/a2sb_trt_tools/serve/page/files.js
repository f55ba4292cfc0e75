// The list of files, the ways to open one, and the stage: the shown file's editor, or a line about it.

import { get, report } from "./api.js";
import { $, onPress, setText } from "./common.js";
import { openEditor } from "./editor.js";
import { say, unsay } from "./messages.js";
import { clock } from "./units.js";

const TOPIC = "opening";
let editor = null; // the id of the recording that has it, and what closes it
let isLocked = true; // until the server has let us in

/** Its name, with what tells it from another file of that name. */
export function labelOf(entry, entries) {
  const hasNamesake = entries.some((other) => other !== entry && other.name === entry.name);
  if (!hasNamesake) return entry.name;
  return entry.path ?? `${entry.name} (${entry.number})`;
}

function inWords(entry) {
  if (!entry) return "Drop a recording here";
  const { name, state, shareSent, seconds } = entry;
  return {
    waiting: `Waiting to send ${name}`,
    sending: `Sending ${name}: ${Math.floor(100 * shareSent)}%`,
    reading: `Reading ${name}: ${clock(seconds, 0)}`,
    ready: `Opening ${name}`,
    missing: `The server no longer has ${name}. Drop it here again, and its edits return.`,
  }[state];
}

/** Options stay in place, so that a poll does not disturb a list that is open. */
function showList({ entries, shown }) {
  const list = $("files");
  list.length = entries.length;
  entries.forEach((entry, index) => setText(list.options[index], labelOf(entry, entries)));
  const index = entries.indexOf(shown);
  if (list.selectedIndex !== index) list.selectedIndex = index;
  list.hidden = isLocked || !shown;
  $("close").disabled = isLocked || !shown;
  $("open").disabled = isLocked;
}

function showStage(hasEditor) {
  $("empty").hidden = hasEditor;
  for (const part of document.querySelectorAll(".with-editor")) part.hidden = !hasEditor;
}

function closeEditor() {
  editor?.closing.abort();
  editor = null;
  document.title = "a2sb-trt";
  showStage(false);
}

async function loadEditor(id) {
  editor = { id, closing: new AbortController() };
  const { signal } = editor.closing;
  let recording;
  try {
    recording = await get(`recordings/${id}`, signal);
  } catch (error) {
    if (!signal.aborted) closeEditor(); // the next poll tries again
    report(error, TOPIC);
    return;
  }
  unsay(TOPIC);
  document.title = `${recording.name} · a2sb-trt`;
  history.replaceState(null, "", `#${id}`);
  showStage(true);
  openEditor(recording, signal);
}

export function showFiles(library) {
  const { shown } = library;
  const wanted = !isLocked && shown?.state === "ready" ? shown.id : null;
  if (wanted !== (editor?.id ?? null)) {
    closeEditor();
    if (wanted) loadEditor(wanted);
  }
  showList(library);
  setText($("invitation"), isLocked ? "This server asks for its token" : inWords(shown));
  $("advice").hidden = isLocked || Boolean(shown);
}

/** While the server wants a token, no file is shown or opened. */
export function lockFiles(locked) {
  isLocked = locked;
}

/** `onOpened` is called when there are files to send. */
export function watchFiles(library, onOpened) {
  const open = (files) => {
    if (isLocked) {
      say("Files can be opened once the server has let this page in.", "token");
      return;
    }
    library.open([...files]);
    onOpened();
  };
  library.on("change", () => showFiles(library));
  $("files").onchange = ({ target }) => library.show(library.entries[target.selectedIndex]);
  onPress($("close"), () => library.close(library.shown));
  onPress($("open"), () => $("picker").click());
  $("picker").onchange = ({ target }) => {
    open(target.files);
    target.value = "";
  };
  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dropping", type === "dragover");
      if (type === "drop") open(event.dataTransfer.files);
    });
  }
}
