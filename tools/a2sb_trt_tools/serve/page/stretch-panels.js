// The side panel's controls for gaps and for passages, with the fields of the selected one.

import { $, fromTemplate, onChange, onPress, plural, setText } from "./common.js";
import { Field, timeInside } from "./fields.js";
import { isLeftAnywhere, withChanges, withFill } from "./gaps.js";
import { Refusal, clock } from "./units.js";

const DIGITS = 5; // of a second, which tell one sample from the next
const STEREO_NAMES = ["Left", "Right"];

/** The selected thing, if it is of this kind. */
const selected = ({ selection }, kind) => (selection.kind === kind ? selection.item : null);

function replaceSelected({ edits, selection }, changed) {
  const { kind, item } = selection;
  edits.draftSwap(kind, item, changed);
  selection.selectItem(kind, changed);
  edits.commit();
}

/** Both ends are taken together, so that either may be typed first. */
function takeEnds(editor, kind, fields, which) {
  const item = selected(editor, kind);
  if (!item) return;
  const { recording } = editor.edits;
  const timeOf = (name) => (fields[name].isTyped ? timeInside(fields[name].text, recording) : item[name]);
  const start = timeOf("start");
  const end = timeOf("end");
  if (start >= end && which === "start") {
    throw new Refusal(`It must start before its end, at ${clock(end, DIGITS)}. Type that too.`);
  }
  if (start >= end) throw new Refusal(`It must end after its start, at ${clock(start, DIGITS)}.`);
  const stretch = editor.edits.stretch(start, end);
  replaceSelected(editor, kind === "gaps" ? withChanges(item, stretch) : stretch);
}

/** What the two panels have in common. Their elements' ids hold `noun`. */
function watchStretches(editor, kind, noun, summary) {
  const { edits, selection, signal } = editor;
  const fields = {};
  for (const which of ["start", "end"]) {
    fields[which] = new Field(`${noun}-${which}`, () => takeEnds(editor, kind, fields, which), signal);
  }
  const capitalised = noun[0].toUpperCase() + noun.slice(1);

  function show() {
    const item = selected(editor, kind);
    const count = edits[kind].length;
    setText($(`${noun}-count`), item ? `${capitalised} ${selection.index + 1} of ${count}` : summary(edits));
    $(`previous-${noun}`).disabled = !count;
    $(`next-${noun}`).disabled = !count;
    $(noun).hidden = !item;
    for (const which of ["start", "end"]) fields[which].show(item ? clock(item[which], DIGITS) : "");
  }
  // Midway through an edit nothing is selected, and to show that would empty the fields.
  for (const part of [edits, selection]) part.on("change", () => queueMicrotask(show), signal);
}

function gapsInWords({ gaps }) {
  const filled = gaps.filter((gap) => gap.filled).length;
  const left = gaps.filter(isLeftAnywhere).length;
  return left ? `${filled} to fill, ${left} not` : plural(gaps.length, "gap");
}

function passagesInWords({ passages }) {
  return passages.length ? `Only in ${plural(passages.length, "passage")}` : "No passages";
}

function channelBoxes({ channels, speakers }) {
  const labels = Array.from({ length: channels }, (_, index) => {
    const label = fromTemplate("channel");
    label.append(channels === 2 ? STEREO_NAMES[index] : (speakers?.[index] || String(index + 1)));
    label.querySelector("input").value = index + 1;
    return label;
  });
  $("gap-channels").replaceChildren(...labels);
  $("gap-channel-row").hidden = channels === 1;
  return labels.map((label) => label.querySelector("input"));
}

function showGap(editor, boxes) {
  const { choices } = editor.edits;
  $("inpaint").checked = choices.inpaint;
  $("found-gaps").hidden = choices.gaps === null;
  const gap = selected(editor, "gaps");
  if (!gap) return;
  for (const box of boxes) {
    box.checked = gap.channels?.includes(Number(box.value)) ?? true;
    box.disabled = box.checked && gap.channels?.length === 1; // a gap is in at least one
  }
  $("gap-filled").checked = gap.filled;
  setText($("gap-kind"), `${gap.kind}, ${(1000 * (gap.end - gap.start)).toFixed(1)} ms`);
}

export function watchGapPanel(editor) {
  const { edits, selection, signal } = editor;
  const boxes = channelBoxes(edits.recording);
  const takeChannels = () => {
    const channels = boxes.filter((box) => box.checked).map((box) => Number(box.value));
    replaceSelected(editor, withChanges(selection.item, { channels }));
  };
  onChange($("inpaint"), ({ checked }) => edits.choose({ inpaint: checked }), signal);
  onChange($("gap-filled"), ({ checked }) => replaceSelected(editor, withFill(selection.item, checked)), signal);
  onChange($("gap-channels"), takeChannels, signal);
  onPress($("found-gaps"), () => edits.choose({ gaps: null }), signal);
  for (const part of [edits, selection]) part.on("change", () => showGap(editor, boxes), signal);
  watchStretches(editor, "gaps", "gap", gapsInWords);
}

export function watchPassagePanel(editor) {
  watchStretches(editor, "passages", "passage", passagesInWords);
}

/** The selected thing's fields come into view, unless that would move a button from under the pointer. */
export function watchSelectedPanel({ edits, selection, signal }) {
  const panels = $("panels");
  const showHint = () => {
    $("hint").hidden = Boolean(selection.item);
  };
  // This is not scrollIntoView, which would move the whole page in a narrow window.
  const reveal = () => {
    if (panels.matches(":hover")) return;
    const hidden = $("selected").getBoundingClientRect().bottom - panels.getBoundingClientRect().bottom;
    if (selection.kind === "cutoff") panels.scrollTop = 0;
    else if (selection.item && hidden > 0) panels.scrollTop += hidden;
  };
  for (const part of [edits, selection]) part.on("change", showHint, signal);
  selection.on("commit", () => queueMicrotask(reveal), signal);
  panels.scrollTop = 0;
}
