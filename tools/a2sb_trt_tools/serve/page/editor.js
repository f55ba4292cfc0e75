// The editor of one recording. It makes the four parts that all controls share, and starts the controls.
//
//   edits      what decides the result; stored by the recording's content, and shared by all tabs
//   selection  the selected stretch and thing  \
//   view       the stretch that is in view      | looking, which never changes the edits
//   audition   the preview, and its playback   /

import { Audition } from "./audition.js";
import { watchBandPanel } from "./band-panel.js";
import { $, focusSpectrogram, plural } from "./common.js";
import { editsOf } from "./edits.js";
import { watchHandles } from "./handles.js";
import { watchKeys } from "./keys.js";
import { watchPointer } from "./pointer.js";
import { watchResultPanel } from "./result-panel.js";
import { Selection } from "./selection.js";
import { Spectrogram } from "./spectrogram.js";
import { contentOf, recall, remember } from "./store.js";
import { watchGapPanel, watchPassagePanel, watchSelectedPanel } from "./stretch-panels.js";
import { watchTransport } from "./transport.js";
import { clock } from "./units.js";
import { View } from "./view.js";
import { inPageWords } from "./wording.js";
import { watchZooming } from "./zooming.js";

const NO_GAPS = "there are no gaps to fill"; // which the count of gaps says already

function showFacts({ name, rate, channels, seconds, damage }) {
  const layout = { 1: "mono", 2: "stereo" }[channels] ?? plural(channels, "channel");
  $("facts").textContent = `${clock(seconds, 1)} · ${rate / 1000} kHz · ${layout}`;
  const worthSaying = damage.notes.filter((note) => !note.startsWith(NO_GAPS));
  const notes = worthSaying.map((note) => {
    const item = document.createElement("li");
    item.textContent = inPageWords(note, name);
    return item;
  });
  $("notes").replaceChildren(...notes);
  $("note-section").hidden = !notes.length;
}

function watchHistory({ edits, signal }) {
  function show() {
    $("undo").disabled = !edits.canUndo;
    $("redo").disabled = !edits.canRedo;
    $("discard").disabled = edits.isUnedited;
  }
  edits.on("commit", show, signal);
  show();
  // A tab that the browser had frozen is told of no change, so it looks again when it is back.
  for (const type of ["storage", "focus", "pageshow"]) {
    addEventListener(type, () => edits.catchUp(), { signal });
  }
}

/** Look where this tab last looked in the recording, and remember it from now on. */
function keepPlace({ edits, selection, view, audition, signal }) {
  const name = `place ${contentOf(edits.recording)}`;
  const place = recall(name);
  view.show(place?.start ?? 0, place?.span ?? view.seconds);
  audition.switchTo(place?.version ?? audition.version);
  selection.restore(place?.selection ?? selection.snapshot());

  function save() {
    const { start, span } = view;
    remember(name, { start, span, selection: selection.snapshot(), version: audition.version });
  }
  for (const part of [view, selection, audition]) part.on("change", save, signal);
}

/** Show a recording that is ready, until `signal` is aborted. */
export function openEditor(recording, signal) {
  const edits = editsOf(recording);
  const selection = new Selection(edits);
  const view = new View(recording.seconds, recording.top_hz);
  const audition = new Audition(edits, selection, signal);
  const editor = { edits, selection, view, audition, signal };
  const canvas = $("spectrogram");

  showFacts(recording);
  watchTransport(editor, new Spectrogram(canvas, editor));
  watchPointer(canvas, editor);
  watchHandles(editor);
  watchZooming(editor);
  watchKeys(editor);
  watchHistory(editor);
  watchBandPanel(editor);
  watchPassagePanel(editor);
  watchGapPanel(editor);
  watchSelectedPanel(editor);
  watchResultPanel(editor);
  edits.abandon(); // any draft that was left; this also fills the panels
  keepPlace(editor);
  if (document.activeElement !== $("files")) focusSpectrogram();
}
