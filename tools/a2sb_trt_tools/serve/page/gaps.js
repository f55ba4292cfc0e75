// Gaps as the page shows them: a dropout that struck several channels is one gap.
//
// A gap has a `start` and an `end` in seconds, its `channels` (from 1, or null for all), its `kind`,
// and whether it is `filled`. A dropout's ends can differ a little between channels, as they do
// after an encoder. Its gap then holds those `twins`, and they are filled just as they were found
// until the user changes the gap.

const TWINS_OVERLAP = 0.25; // the least share of the longer that two twins have in common

/** Short to write, and within half a sample at any rate. */
export const roundTime = (seconds) => Number(seconds.toFixed(6));

export function newGap(stretch) {
  return { ...stretch, channels: null, kind: "drawn", filled: true, twins: null };
}

/** For passages too. */
export function isSame(a, b) {
  return a.start === b.start && a.end === b.end && String(a.channels) === String(b.channels);
}

export const withChanges = (gap, changes) => ({ ...gap, ...changes, twins: null });

export function withFill(gap, filled) {
  if (!gap.twins) return { ...gap, filled };
  return joined(gap.twins.map((twin) => ({ ...twin, filled })));
}

/** Whether it stays unfilled in any channel in which it was found. */
export function isLeftAnywhere(gap) {
  return (gap.twins ?? [gap]).some((part) => !part.filled);
}

/** What the server is to fill. */
export function filledParts(gaps) {
  return gaps.flatMap((gap) => gap.twins ?? gap).filter((part) => part.filled);
}

function asGap({ start, end, channel, kind, filled }) {
  const channels = channel === null ? null : [channel];
  return { start: roundTime(start), end: roundTime(end), channels, kind, filled, twins: null };
}

function isTwinOf(group, gap) {
  const [first] = group;
  if (!gap.channels || !first.channels) return false;
  if (group.some((twin) => twin.channels[0] === gap.channels[0])) return false;
  const common = Math.min(first.end, gap.end) - Math.max(first.start, gap.start);
  return common >= TWINS_OVERLAP * Math.max(first.end - first.start, gap.end - gap.start);
}

/** If only some of the twins are filled, the gap is shown where those are. */
function joined(twins) {
  if (twins.length === 1) return twins[0];
  const filled = twins.filter((twin) => twin.filled);
  const shown = filled.length ? filled : twins;
  return {
    start: Math.min(...shown.map((twin) => twin.start)),
    end: Math.max(...shown.map((twin) => twin.end)),
    channels: shown.map((twin) => twin.channels[0]).sort((a, b) => a - b),
    kind: shown[0].kind,
    filled: filled.length > 0,
    twins,
  };
}

export const byStart = (a, b) => a.start - b.start;

/** `dropouts` are a report's. */
export function gapsFrom(dropouts) {
  const groups = [];
  let reachable = []; // the groups that have not ended before the next dropout starts
  for (const gap of dropouts.map(asGap).sort(byStart)) {
    reachable = reachable.filter(([first]) => first.end > gap.start);
    let group = reachable.find((each) => isTwinOf(each, gap));
    if (!group) {
      group = [];
      groups.push(group);
      reachable.push(group);
    }
    group.push(gap);
  }
  return groups.map(joined).sort(byStart);
}
