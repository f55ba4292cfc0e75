// The committed choices as the fields of a form: each is a list of [name, value].

import { filledParts } from "./gaps.js";

export const NOTHING_TO_DO = "There is nothing to restore. Tick “Lost band”, or tick “Gaps” and add one.";
const FORMAT_OPTIONS = ["format", "subtype"];

const times = ({ start, end }) => `${start}:${end}`;

function bandFields({ band, cutoff, mode, gain, passages }) {
  if (!band) return [];
  const fields = [["task", "bwe"]];
  if (cutoff !== null) fields.push(["cutoff", cutoff]);
  const usualMode = cutoff === null ? "add" : "replace";
  if (mode !== usualMode) fields.push(["band-mode", mode]);
  if (gain) fields.push(["band-gain", gain]);
  return fields.concat(passages.map((passage) => ["passage", times(passage)]));
}

function gapTexts(gap, channelCount) {
  if (!gap.channels || gap.channels.length === channelCount) return [times(gap)];
  return gap.channels.map((channel) => `${times(gap)}@${channel}`);
}

function gapFields({ inpaint, gaps, options }, channelCount) {
  const named = filledParts(gaps ?? []).flatMap((gap) => gapTexts(gap, channelCount));
  // With no gap named, the server would fill those that it finds.
  if (!inpaint || (gaps && !named.length)) return [];
  const fields = [["task", "inpaint"], ...named.map((text) => ["gap", text])];
  if (options.fill) fields.push(["fill", options.fill]);
  return fields;
}

/** Those of the whole result, or null if no task has anything to do. */
export function resultFields({ committed, recording }, changes = {}) {
  const choices = { ...committed, ...changes };
  const tasks = [...bandFields(choices), ...gapFields(choices, recording.channels)];
  if (!tasks.length) return null;
  const options = Object.entries(choices.options).filter(([name, value]) => value && name !== "fill");
  return [...tasks, ...options];
}

/** The difference keeps its own format, which loses nothing. */
export function differenceFields(edits) {
  const fields = resultFields(edits);
  if (!fields) return null;
  return [...fields.filter(([name]) => !FORMAT_OPTIONS.includes(name)), ["difference", "true"]];
}

/** With nothing to do, a preview is the original: an empty label file says that there are no gaps. */
export function previewFields(edits, { start, end }, changes = {}) {
  const nothing = [["task", "inpaint"], ["gaps", new File([], "none.txt")]];
  const fields = resultFields(edits, changes) ?? nothing;
  return [...fields, ["start", start.toFixed(7)], ["end", end.toFixed(7)]];
}
