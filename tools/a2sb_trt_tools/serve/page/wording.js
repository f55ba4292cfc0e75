// The server's messages name the fields of its forms. The page puts them in its own words.

import { clock } from "./units.js";

const LABELS = {
  cutoff: "Cutoff",
  "band-gain": "Gain",
  "band-mode": "Above it",
  fill: "Gap fill",
  format: "Format",
  subtype: "Samples",
  preset: "Preset",
  stereo: "Stereo",
  seed: "Seed",
  start: "From",
  end: "To",
};
const NAMES = Object.keys(LABELS).join("|");
const SAMPLES = ["PCM_16", "PCM_24", "FLOAT"]; // that the page offers
const UNSURE_ADVICE = "drawn in yellow. Select one and tick “Fill it” to fill it";

const at = (seconds) => clock(Number(seconds));

function samplesAdvice(_, choices) {
  const offered = choices.split(" or ").filter((choice) => SAMPLES.includes(choice));
  return `“Samples” set to ${offered.join(" or ")}`;
}

// Each is a pattern and what takes its place, in the order in which they are tried.
const REWRITES = [
  [/which (?:fill-clicks=True|“gaps?”) would fill/g, UNSURE_ADVICE],
  [/ at ([\d.]+):[\d.]+@(\d+)/g, (_, start, channel) => ` at ${at(start)} in channel ${channel}`],
  [/ at ([\d.]+):[\d.]+,/g, (_, start) => ` at ${at(start)},`],
  [/“passage” ([\d.]+):([\d.]+)/g, (_, start, end) => `a passage from ${at(start)} to ${at(end)},`],
  [/, cutoff=(\d+)(?: band-mode=add)? would/g, ", with “Cutoff” set to $1, would"],
  [/see “track”/g, "only the command can choose another, with --track"],
  [/subtype=(\w+(?: or \w+)*)/g, samplesAdvice],
  [new RegExp(`“(${NAMES})”`, "g"), (_, name) => `“${LABELS[name]}”`],
  [new RegExp(` (${NAMES})=`, "g"), (_, name) => ` “${LABELS[name]}” set to `],
];

function withLabels(text) {
  return REWRITES.reduce((sofar, [pattern, rewrite]) => sofar.replace(pattern, rewrite), text);
}

/** A message as a sentence for the page. The name of the file that it is about stays as it is. */
export function inPageWords(text, fileName) {
  const name = `${fileName}: `;
  if (text.startsWith(name)) return name + withLabels(text.slice(name.length));
  const words = withLabels(text);
  return /^[a-z]+ /.test(words) ? words[0].toUpperCase() + words.slice(1) : words;
}
