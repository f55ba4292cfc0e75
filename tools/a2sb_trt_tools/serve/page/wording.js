// The server's messages name the fields of its forms. The page gives them its own labels.

const TASKS = { bwe: "Lost band", inpaint: "Gaps" };
const LABELS = {
  cutoff: "Cutoff",
  "band-gain": "Gain",
  "band-mode": "Above it",
  passage: "Passages",
  gap: "Gaps",
  gaps: "Gaps",
  "fill-clicks": "Fill it",
  fill: "Gap fill",
  format: "Format",
  subtype: "Samples",
  preset: "Preset",
  stereo: "Stereo",
  seed: "Seed",
  start: "From",
  end: "To",
};
// A field stands after a space or at the start, as “cutoff” or as cutoff=4000.
const NAMES = Object.keys(LABELS).join("|");
const FIELD = new RegExp(String.raw`(?<!\S)(?:“(${NAMES})”|(${NAMES})=(?=\S))`, "g");
const TASK = /(?<!\S)task=(bwe|inpaint)\b/g;
const TRACK = /“track”/g; // which the page does not offer

function withLabels(text) {
  return text
    .replace(TASK, (_, task) => `only “${TASKS[task]}” ticked`)
    .replace(TRACK, "--track, in the command")
    .replace(FIELD, (_, named, set) => (named ? `“${LABELS[named]}”` : `“${LABELS[set]}” at `));
}

/** A message as a sentence for the page. The name of the file that it is about stays as it is. */
export function inPageWords(text, fileName = null) {
  const parts = fileName ? text.split(fileName) : [text];
  const labelled = parts.map(withLabels);
  if (/^[a-z]+ /.test(labelled[0])) labelled[0] = labelled[0][0].toUpperCase() + labelled[0].slice(1);
  return labelled.join(fileName);
}
