// The controls under the spectrogram: the selection's times, and what is heard.

import { $, onChange, setText } from "./common.js";
import { Field, timeInside } from "./fields.js";
import { Refusal, clock, decibels } from "./units.js";

const PLAY_LABELS = { stopped: "Play", loading: "Restoring…", playing: "Stop" };
const FRAME_MS = 33; // of the playhead
const LEAST_SHOWN_DB = 0.1;

function takeFrom({ edits, selection, view }, text) {
  const from = timeInside(text, edits.recording);
  selection.selectTimes(from, from < selection.end ? selection.end : from + selection.length);
  if (from < view.start || from > view.end) view.centre({ start: from, end: from });
}

function takeTo({ edits, selection }, text) {
  const to = timeInside(text, edits.recording);
  if (to < selection.start) throw new Refusal(`That is before “From”, at ${clock(selection.start)}.`);
  selection.selectTimes(selection.start, to);
}

function clippingInWords(preview) {
  if (!preview?.full_scale || preview.peak <= 1) return "";
  const over = decibels(Math.max(20 * Math.log10(preview.peak), LEAST_SHOWN_DB));
  return `This will clip, at ${over}. Under Options, wav with FLOAT samples keeps it whole.`;
}

export function watchTransport(editor, spectrogram) {
  const { selection, audition, signal } = editor;
  const from = new Field("from", (text) => takeFrom(editor, text), signal);
  const to = new Field("to", (text) => takeTo(editor, text), signal);

  function show() {
    from.show(clock(selection.start));
    to.show(clock(selection.end));
    setText($("play"), PLAY_LABELS[audition.state]);
    setText($("clipping"), clippingInWords(audition.preview));
    $("position").value = clock(audition.position ?? selection.start);
    $("versions").elements.version.value = audition.version;
  }

  function followPlayhead() {
    if (audition.position === null) return;
    $("position").value = clock(audition.position);
    spectrogram.redraw();
  }

  onChange($("versions"), ({ value }) => audition.switchTo(value), signal);
  selection.on("change", show, signal);
  audition.on("change", show, signal);
  const timer = setInterval(followPlayhead, FRAME_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
}
