// Numbers, sizes and times, as people read them.

import { h } from "./dom.js";

/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const UNITS = [
  ["year", 31_536_000],
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
];
const RELATIVE = new Intl.RelativeTimeFormat("en");

/** @param {number} value */
export const count = (value) => value.toLocaleString("en");

/** @param {number} value @param {string} one @param {string} [many] */
export const plural = (value, one, many = `${one}s`) => `${count(value)} ${value === 1 ? one : many}`;

/** @param {number} ms */
export const duration = (ms) => (ms < 1000 ? `${+ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${+(ms / 1000).toFixed(1)} s`);

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log2(bytes || 1) / 10));
  return `${+(bytes / 1024 ** power).toFixed(1)} ${["B", "KiB", "MiB", "GiB"][power]}`;
}

/** @param {number} seconds */
export function span(seconds) {
  const [unit, length] = unitFor(seconds);
  return plural(Math.round(seconds / length), unit);
}

/** @param {string} text */
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** In the browser's time zone. @param {string} time @param {Intl.DateTimeFormatOptions} [parts] */
export function clock(time, parts = { dateStyle: "medium", timeStyle: "medium" }) {
  return new Date(time).toLocaleString("en-GB", parts).replace(/\s/g, " ");
}

/** "3 minutes ago", or "in 2 days". @param {string | null | undefined} time @param {string} [otherwise] */
export function when(time, otherwise = "Never") {
  return time ? h("time.relative", { datetime: time, title: clock(time) }, relative(time)) : h("span.quiet", otherwise);
}

export function keepTimesCurrent() {
  setInterval(() => {
    for (const time of document.querySelectorAll("time")) time.textContent = relative(time.dateTime);
  }, 20_000);
}

/** @param {string} time */
function relative(time) {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  if (Math.abs(seconds) < 60) return seconds > 5 ? "within a minute" : "just now";
  const [unit, length] = unitFor(Math.abs(seconds));
  return RELATIVE.format(Math.round(seconds / length), unit);
}

/** @param {number} seconds */
const unitFor = (seconds) => UNITS.find(([, length]) => seconds >= length) ?? UNITS[UNITS.length - 1];
