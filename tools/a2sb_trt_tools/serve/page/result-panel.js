// The result: its options, the buttons that start a job, and the command that does the same.

import { NEEDS_TOKEN, NOT_FOUND, SERVER_FAULT, post, report } from "./api.js";
import { $, onChange, onPress, sleep } from "./common.js";
import { Field, goToRefusedSetting } from "./fields.js";
import { startJob } from "./jobs.js";
import { say, unsay } from "./messages.js";
import { NOTHING_TO_DO, differenceFields, resultFields } from "./order.js";
import { Refusal } from "./units.js";
import { inPageWords } from "./wording.js";

const MOST_GAP_FLAGS = 20; // in a command; more go into a label file
const RETRY_MS = 2000;
const COPIED_MS = 1500;
const SEED = /^\d{0,19}$/; // which 64 bits always hold

/** A line may not break inside a flag. */
function showCommand(text) {
  const parts = text.split(/((?<= )--[a-z-]+)/).map((part) => {
    if (!part.startsWith("--")) return part;
    const flag = document.createElement("span");
    flag.className = "flag";
    flag.textContent = part;
    return flag;
  });
  $("command").replaceChildren(...parts);
}

/** The command that the page shows, kept up to the committed choices. */
class Command {
  #edits;
  #signal;
  #asked = null; // what aborts the latest request
  #latest; // the promise of its reply

  constructor(edits, signal) {
    this.#edits = edits;
    this.#signal = signal;
    showCommand("");
    edits.on("commit", () => this.#update(), signal);
    this.#update();
  }

  /** The server's reply for the choices as they are now, or null if they make no job. */
  async current() {
    for (;;) {
      const awaited = this.#latest;
      const reply = await awaited;
      if (awaited === this.#latest) return reply;
    }
  }

  #update() {
    this.#asked?.abort();
    this.#asked = new AbortController();
    $("command").ariaBusy = true;
    this.#latest = this.#ask(AbortSignal.any([this.#asked.signal, this.#signal]));
  }

  async #ask(signal) {
    const fields = resultFields(this.#edits);
    if (!fields) return this.#show(null, NOTHING_TO_DO);
    const { id, name } = this.#edits.recording;
    const labels = fields.filter(([field]) => field === "gap").length > MOST_GAP_FLAGS;
    while (!signal.aborted) {
      try {
        return this.#show(await post(`recordings/${id}/command?labels=${labels}`, fields, { signal }));
      } catch (error) {
        const isRefused = error.status < SERVER_FAULT && ![NEEDS_TOKEN, NOT_FOUND].includes(error.status);
        if (isRefused) return this.#show(null, inPageWords(error.message, name));
        report(error, "command", name);
        await sleep(RETRY_MS);
      }
    }
    return null;
  }

  #show(reply, reason) {
    unsay("command");
    showCommand(reply?.command ?? `# ${reason}`);
    $("command").ariaBusy = false;
    const link = $("labels");
    URL.revokeObjectURL(link.href);
    link.hidden = !reply?.labels_name;
    if (reply?.labels_name) {
      link.href = URL.createObjectURL(new Blob([reply.labels], { type: "text/plain" }));
      link.download = reply.labels_name;
    }
    return reply;
  }
}

async function copy(command) {
  if (goToRefusedSetting()) return;
  const reply = await command.current();
  if (!reply) return;
  getSelection().selectAllChildren($("command"));
  try {
    await navigator.clipboard.writeText(reply.command); // only on loopback, or with TLS
  } catch {
    if (!document.execCommand("copy")) return; // it is selected, for the user's own keys
  }
  $("copy").textContent = "Copied";
  await sleep(COPIED_MS);
  $("copy").textContent = "Copy";
}

/** As with Copy, a field may have been typed in just before, so the link may be about to change. */
async function downloadLabels(event, command) {
  if ($("command").ariaBusy !== "true") return;
  event.preventDefault();
  if ((await command.current())?.labels_name) $("labels").click();
}

function chooseOption(edits, name, value) {
  edits.catchUp();
  edits.choose({ options: { ...edits.committed.options, [name]: value } });
}

function takeSeed(edits, typed) {
  const text = typed.trim();
  if (!SEED.test(text)) throw new Refusal("Give a whole number of up to 19 digits.");
  chooseOption(edits, "seed", text);
}

function watchOptions({ edits, signal }) {
  const seed = new Field("seed", (text) => takeSeed(edits, text), signal);
  const lists = $("options").querySelectorAll("select");
  for (const list of lists) {
    onChange(list, ({ name, value }) => chooseOption(edits, name, value), signal);
  }
  function show() {
    const { options } = edits.choices;
    for (const list of lists) list.value = options[list.name];
    seed.show(options.seed);
  }
  edits.on("change", show, signal);
}

export function watchResultPanel(editor) {
  const { edits, signal } = editor;
  const command = new Command(edits, signal);

  function start(fieldsOf) {
    if (goToRefusedSetting()) return;
    edits.catchUp();
    const fields = fieldsOf(edits);
    if (fields) startJob(edits.recording, fields);
    else say(NOTHING_TO_DO);
  }
  onPress($("restore"), () => start(resultFields), signal);
  onPress($("difference"), () => start(differenceFields), signal);
  onPress($("copy"), () => copy(command), signal);
  $("labels").addEventListener("click", (event) => downloadLabels(event, command), { signal });
  edits.on("commit", () => unsay(NOTHING_TO_DO), signal);
  watchOptions(editor);
}
