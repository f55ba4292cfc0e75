// The side panel's controls for the lost band.

import { $, onChange, onPress, setText } from "./common.js";
import { LOWEST_CUTOFF_HZ } from "./edits.js";
import { Field } from "./fields.js";
import { Refusal, decibels, parseFrequency } from "./units.js";

const LOWEST_TRAINED_HZ = 2000;

function inWords({ choices, sections, recording }) {
  const found = recording.damage.details;
  if (!choices.band) return "The band is left as it is.";
  if (!sections.length) return "No lost band was found. Type a cutoff to extend it anyway.";
  if (choices.cutoff !== null && choices.cutoff < LOWEST_TRAINED_HZ) {
    return `The model learnt no cutoff below ${LOWEST_TRAINED_HZ} Hz, so the result may be poor.`;
  }
  if (choices.mode === "replace") return "All above it is replaced, and all below it is left alone.";
  if (choices.cutoff !== null && found.mirror_hz.some(Boolean)) {
    return "The mirror images above it stay. Choose “replace” to remove them.";
  }
  let where = "Found.";
  if (sections.length > 1) where = `The longest of ${sections.length} sections.`;
  if (choices.cutoff !== null) where = "For the whole file.";
  if (choices.passages.length) where = "Only in the passages.";
  const hasHoles = found.sections.some((section) => section.encoded);
  return `${where} What is missing is added${hasHoles ? ", and an encoder's holes are mended" : ""}.`;
}

function takeCutoff(edits, text) {
  if (["", "auto"].includes(text.trim().toLowerCase())) {
    edits.choose({ cutoff: null });
    return;
  }
  const hz = Math.round(parseFrequency(text));
  if (hz < LOWEST_CUTOFF_HZ || hz > edits.highestCutoff) {
    throw new Refusal(`Give a cutoff from ${LOWEST_CUTOFF_HZ} to ${edits.highestCutoff} Hz.`);
  }
  edits.choose({ cutoff: hz });
}

export function watchBandPanel({ edits, signal }) {
  const cutoff = new Field("cutoff", (text) => takeCutoff(edits, text), signal);
  onChange($("band"), ({ checked }) => edits.choose({ band: checked }), signal);
  onChange($("band-mode"), ({ value }) => edits.choose({ mode: value }), signal);
  const slider = $("gain");
  slider.addEventListener("input", () => edits.draft({ gain: Number(slider.value) }), { signal });
  slider.addEventListener("pointercancel", () => edits.abandon(), { signal }); // the finger was scrolling
  onChange(slider, () => edits.commit(), signal);
  onPress($("found-cutoff"), () => edits.choose({ cutoff: null }), signal);

  function show() {
    const { choices } = edits;
    $("band").checked = choices.band;
    $("band-mode").value = choices.mode;
    $("gain").value = choices.gain;
    $("gain").ariaValueText = decibels(choices.gain);
    $("gain-db").value = decibels(choices.gain);
    $("found-cutoff").hidden = choices.cutoff === null;
    cutoff.show(edits.cutoff === null ? "" : String(Math.round(edits.cutoff)));
    setText($("band-facts"), inWords(edits));
  }
  edits.on("change", show, signal);
}
