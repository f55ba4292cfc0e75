// Small things that every module uses. Users' text only ever goes into textContent.

export const $ = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function showError(error) {
  const text = error.message;
  $("error-text").textContent = /^[a-z]+ /.test(text) ? text[0].toUpperCase() + text.slice(1) : text;
  $("error").hidden = false;
}

/** 83.5 as 1:23.500 */
export function clock(seconds, digits = 3) {
  const [whole, fraction] = seconds.toFixed(digits).split(".");
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  const minutes = whole >= 3600 ? `${Math.floor(whole / 3600)}:${two((whole / 60) % 60)}` : Math.floor(whole / 60);
  return `${minutes}:${two(whole % 60)}${fraction ? `.${fraction}` : ""}`;
}

export function parseClock(text) {
  if (!/^\s*(\d+:){0,2}(\d+[.,]?\d*|[.,]\d+)\s*$/.test(text)) {
    throw new Error(`The time ${text} is not understood: write 83.5 or 1:23.5`);
  }
  return text.replace(",", ".").split(":").reduce((sum, part) => sum * 60 + Number(part), 0);
}
