// The editor of one recording: ties its spectrogram, transport, settings and keys together.

import { Audition } from "./audition.js";
import { $, clamp, clock, parseClock, showError } from "./common.js";
import { Edits } from "./edits.js";
import { watchPointer } from "./pointer.js";
import { watchSettings } from "./settings.js";
import { Spectrogram } from "./spectrogram.js";

const PLAY_LABELS = { stopped: "Play", loading: "Restoring…", playing: "Stop" };
const radio = (name, value) => document.querySelector(`[name=${name}][value=${value}]`);

function actionsFor(edits, view, audition) {
  const scroll = (share) => () => view.show(view.start + share * view.span);
  const zoom = (factor) => () => {
    const middle = (edits.selection.start + edits.selection.end) / 2;
    view.zoom(factor, view.start < middle && middle < view.end ? middle : undefined);
  };
  const selectFrom = (from, length) => {
    const start = clamp(from, 0, Math.max(view.seconds - length, 0));
    edits.select(start, start + length);
  };
  const moveSelection = (direction) => () => {
    const { start, end } = edits.selection;
    selectFrom(start + (direction * (end - start)) / 2, end - start);
    if (edits.selection.start < view.start || edits.selection.end > view.end) view.centre(edits.selection);
  };
  const stepGap = (step) => () => {
    const count = edits.gaps.length;
    if (!count) return;
    edits.chooseGap((edits.chosenGap < 0 ? Math.min(step, 0) + count : edits.chosenGap + step + count) % count);
    const gap = edits.gaps[edits.chosenGap];
    selectFrom(gap.start - 1.5, gap.end - gap.start + 3);
    view.centre(gap, gap.end - gap.start + 4);
  };
  const moveCutoff = (hz) => () => edits.setCutoff((edits.cutoff ?? 16000) + hz);
  // Each has its keys, and the id of its button if it has one.
  return [
    [[" "], "play", () => audition.toggle()],
    ...["original", "restored", "changed"].map((version, index) => [[`${index + 1}`], null, () => audition.switchTo(version)]),
    [["+", "="], "zoom-in", zoom(2)],
    [["-"], "zoom-out", zoom(0.5)],
    [["0"], "zoom-all", () => view.show(0, view.seconds)],
    [["z"], "zoom-selection", () => view.centre(edits.selection, 1.2 * (edits.selection.end - edits.selection.start))],
    [["ArrowLeft"], null, scroll(-0.2)],
    [["ArrowRight"], null, scroll(0.2)],
    [["Shift+ArrowLeft"], null, moveSelection(-1)],
    [["Shift+ArrowRight"], null, moveSelection(1)],
    [["ArrowUp"], null, moveCutoff(100)],
    [["ArrowDown"], null, moveCutoff(-100)],
    [["["], "previous-gap", stepGap(-1)],
    [["]"], "next-gap", stepGap(1)],
    [["s"], null, () => (radio("tool", "select").checked = true)],
    [["g"], null, () => (radio("tool", "gap").checked = true)],
    [["n"], "add-gap", () => edits.addGap(edits.selection.start, edits.selection.end)],
    [["Delete", "Backspace"], "delete-gap", () => edits.deleteGap()],
    [["u"], null, () => edits.undo()],
  ];
}

/** Whether the focused control has its own use for the key. */
function isTaken({ target, key }) {
  if (target.matches("input:not([type]), select")) return true;
  if (key.startsWith("Arrow")) return target.matches("input, pre");
  return key === " " && target.matches("[type=checkbox]");
}

/** Show a recording that is ready, until `signal` is aborted. Gives its edits. */
export function openEditor(recording, limits, signal) {
  const edits = new Edits(recording);
  const audition = new Audition(edits, limits.preview_seconds, showError);
  const spectrogram = new Spectrogram($("spectrogram"), edits, audition, showScroll);
  const { view } = spectrogram;

  /** Each thing that the user does is one step of editing. */
  function on(target, type, action) {
    const handler = (event) => {
      $("error").hidden = true;
      try {
        action(event);
      } catch (error) {
        showError(error);
      }
      edits.commit();
    };
    target.addEventListener(type, handler, { signal });
  }

  function showScroll() {
    Object.assign($("scroll"), { max: view.seconds - view.span, value: view.start });
    $("scroll").ariaValueText = `${clock(view.start)} to ${clock(view.end)}`;
    $("scroll").style.setProperty("--thumb", `max(28px, ${(100 * view.span) / view.seconds}%)`);
  }

  function showTransport() {
    if (signal.aborted) return;
    $("from").value = clock(edits.selection.start);
    $("to").value = clock(edits.selection.end);
    $("play").textContent = PLAY_LABELS[audition.state];
    $("position").value = clock(audition.position() ?? edits.selection.start);
    radio("version", audition.version).checked = true;
    spectrogram.redraw();
  }

  function followPlayhead() {
    if (signal.aborted) return;
    if (audition.position() !== null) {
      $("position").value = clock(audition.position());
      spectrogram.redraw();
    }
    setTimeout(followPlayhead, 33);
  }

  const actions = actionsFor(edits, view, audition);
  for (const [, id, action] of actions) if (id) on($(id), "click", action);
  const onKey = (event) => {
    if (event.ctrlKey !== event.altKey || event.metaKey || isTaken(event)) return; // AltGr is both
    const key = event.key.length === 1 ? event.key.toLowerCase() : (event.shiftKey ? "Shift+" : "") + event.key;
    const action = actions.find(([keys]) => keys.includes(key))?.[2];
    if (!action) return;
    event.preventDefault();
    action();
    edits.commit();
  };
  addEventListener("keydown", onKey, { signal });
  addEventListener("keyup", (event) => event.key === " " && !isTaken(event) && event.preventDefault(), { signal });
  for (const choice of document.getElementsByName("version")) on(choice, "change", () => audition.switchTo(choice.value));
  on($("to"), "change", () => edits.select(edits.selection.start, parseClock($("to").value)));
  on($("from"), "change", () => {
    const [from, { start, end }] = [parseClock($("from").value), edits.selection];
    edits.select(from, from < end ? end : from + end - start);
    if (from < view.start || from > view.end) view.centre(edits.selection);
  });
  $("scroll").addEventListener("input", () => view.show(Number($("scroll").value)), { signal });

  watchPointer($("spectrogram"), edits, view, signal);
  watchSettings(edits, on, signal);
  edits.addEventListener("change", showTransport);
  edits.addEventListener("commit", () => audition.update());
  audition.addEventListener("change", showTransport);
  signal.addEventListener("abort", () => (audition.stop(), spectrogram.close()));
  edits.commit();
  showScroll();
  followPlayhead();
  return edits;
}
