// The side panel's controls for the band, the gaps and the options, and the command that they come to.

import { post } from "./api.js";
import { $, clock, parseClock, plural } from "./common.js";

function parseHz(text) {
  const match = /^\s*(\d+[.,]?\d*)\s*(k?)(hz)?\s*$/i.exec(text);
  if (!match) throw new Error(`The cutoff ${text} is not understood: write 4000 or 4k`);
  return Number(match[1].replace(",", ".")) * (match[2] ? 1000 : 1);
}

function bandInWords({ choices, sections }) {
  if (!choices.band) return "The band is left as it is.";
  if (choices.cutoff !== null) return "All above it is replaced, and all below it is left alone.";
  if (!sections.length) return "No lost band was found. Type a cutoff to extend it anyway.";
  const where = sections.length > 1 ? `Found in ${sections.length} sections; this is the longest.` : "Found.";
  const holes = sections.some((each) => each.encoded) ? ", and an encoder's holes are mended" : "";
  return `${where} Only what is missing is added${holes}.`;
}

function show(edits) {
  const { choices, gaps, chosenGap } = edits;
  $("band").checked = choices.band;
  $("cutoff").value = edits.cutoff === null ? "" : Math.round(edits.cutoff);
  $("band-facts").textContent = bandInWords(edits);
  $("found-cutoff").hidden = choices.cutoff === null;

  $("inpaint").checked = choices.inpaint;
  $("found-gaps").hidden = choices.gaps === null;
  const left = gaps.filter((gap) => !gap.filled).length;
  const count = `${plural(gaps.length - left, "gap")}${left ? `, ${left} left alone` : ""}`;
  const gap = gaps[chosenGap];
  $("gap-count").textContent = gap ? `Gap ${chosenGap + 1} of ${gaps.length}` : count;
  $("previous-gap").disabled = $("next-gap").disabled = !gaps.length;
  $("gap").hidden = !gap;
  if (gap) {
    $("gap-start").value = clock(gap.start, 5);
    $("gap-end").value = clock(gap.end, 5);
    $("gap-channel").value = gap.channel ?? "";
    $("gap-filled").checked = gap.filled;
    $("gap-kind").textContent = `${gap.kind}, ${(1000 * (gap.end - gap.start)).toFixed(1)} ms`;
  }
  for (const control of $("options").querySelectorAll("[name]")) control.value = choices.options[control.name] ?? "";
}

export function watchSettings(edits, on, signal) {
  const { id, channels } = edits.recording;
  const numbers = Array.from({ length: channels }, (_, index) => new Option(index + 1));
  $("gap-channel").replaceChildren(new Option("all", ""), ...numbers);

  const entered = (name, action) => on($(name), "change", ({ target }) => action(target));
  entered("band", ({ checked }) => edits.choose({ band: checked }));
  entered("inpaint", ({ checked }) => edits.choose({ inpaint: checked }));
  entered("cutoff", ({ value }) => (value.trim() ? edits.setCutoff(parseHz(value)) : edits.choose({ cutoff: null })));
  entered("gap-end", ({ value }) => edits.changeGap({ end: parseClock(value) }));
  entered("gap-start", ({ value }) => {
    const [from, { start, end }] = [parseClock(value), edits.gaps[edits.chosenGap]];
    edits.changeGap({ start: from, end: from < end ? end : from + end - start });
  });
  entered("gap-channel", ({ value }) => edits.changeGap({ channel: Number(value) || null }));
  entered("gap-filled", ({ checked }) => edits.changeGap({ filled: checked }));
  entered("options", ({ name, value }) => edits.choose({ options: { ...edits.choices.options, [name]: value.trim() } }));
  on($("found-cutoff"), "click", () => edits.choose({ cutoff: null }));
  on($("found-gaps"), "click", () => (edits.chooseGap(-1), edits.choose({ gaps: null })));
  on($("copy"), "click", () => {
    getSelection().selectAllChildren($("command"));
    navigator.clipboard?.writeText($("command").textContent); // only on loopback or with TLS
  });

  let shown;
  async function showCommand() {
    if (shown === edits.choices) return;
    const asked = (shown = edits.choices);
    let text;
    try {
      text = (await post(`recordings/${id}/command`, edits.fields())).command;
    } catch (error) {
      text = `# ${error.message}`;
    }
    if (asked === shown && !signal.aborted) $("command").textContent = text;
  }
  edits.addEventListener("change", () => show(edits));
  edits.addEventListener("commit", () => (show(edits), showCommand()));
}
