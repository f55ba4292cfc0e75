// Times and frequencies, as they are shown and as people type them.

const KILO = 1000;
const HIGHEST_KHZ = 24; // a bare number up to this is no cutoff in Hz, so it means kHz
const NUMBER = String.raw`\d+[.,]?\d*|[.,]\d+`;
const TIME = new RegExp(String.raw`^(?:(?:(\d+):)?(\d+):)?(${NUMBER}) *(ms|s)?$`);
const FREQUENCY = /^(.*?) *(k|khz|hz)?$/;
const GROUPED_THOUSANDS = /^[1-9]\d{0,2}[,. '\u00a0\u202f]\d{3}$/;

/** What was typed cannot be used. Its message says why. */
export class Refusal extends Error {}

const twoDigits = (value) => String(Math.floor(value)).padStart(2, "0");
const decimal = (text) => Number(text.replace(",", "."));

/** 83.5 as 1:23.500 */
export function clock(seconds, digits = 3) {
  const [whole, fraction] = seconds.toFixed(digits).split(".");
  let text = `${Math.floor(whole / 60)}:${twoDigits(whole % 60)}`;
  if (whole >= 3600) {
    text = `${Math.floor(whole / 3600)}:${twoDigits((whole / 60) % 60)}:${twoDigits(whole % 60)}`;
  }
  return fraction ? `${text}.${fraction}` : text;
}

export const kilohertz = (hz) => `${(hz / KILO).toFixed(2)} kHz`;

export function decibels(db) {
  const sign = { "-1": "−", 0: "", 1: "+" }[Math.sign(db)];
  return `${sign}${Math.abs(db).toFixed(1)} dB`;
}

/** Read 83.5, 83,5, 1:23.5 or 83500 ms as seconds. */
export function parseTime(typed) {
  const unclear = new Refusal("Write a time such as 83.5, 1:23.5 or 500 ms.");
  const match = TIME.exec(typed.trim().toLowerCase());
  if (!match) throw unclear;
  const [, hours, minutes, number, unit] = match;
  if (minutes === undefined) {
    if (number.includes(",") && GROUPED_THOUSANDS.test(number)) {
      throw new Refusal("That comma could mark thousands or decimals. Use a point, or leave it out.");
    }
    return unit === "ms" ? decimal(number) / KILO : decimal(number);
  }
  if (unit === "ms" || decimal(number) >= 60 || (hours && minutes >= 60)) throw unclear;
  return 3600 * Number(hours ?? 0) + 60 * Number(minutes) + decimal(number);
}

/** Read 12500, 12,500, 12.5, 12,5 or 12.5 kHz as Hz. */
export function parseFrequency(typed) {
  const [, number, unit] = FREQUENCY.exec(typed.trim().toLowerCase());
  const inKilohertz = unit === "k" || unit === "khz";
  if (!inKilohertz && GROUPED_THOUSANDS.test(number)) return Number(number.replace(/\D/, ""));
  if (!new RegExp(`^(?:${NUMBER})$`).test(number)) {
    throw new Refusal("Write a frequency such as 12500 or 12.5k.");
  }
  const value = decimal(number);
  return inKilohertz || (!unit && value <= HIGHEST_KHZ) ? value * KILO : value;
}
