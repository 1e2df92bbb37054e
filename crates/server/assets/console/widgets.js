// The small parts that pages are made of.

import { h } from "./dom.js";
import { attempt } from "./feedback.js";
import { capitalised } from "./format.js";

/** @import { Child } from "./dom.js" */
/** @typedef {"good" | "warn" | "bad" | "info" | ""} Tone */

/** @type {Record<string, Tone>} */
const TONES = {
  active: "good",
  approved: "good",
  granted: "good",
  running: "good",
  pass: "good",
  permit: "good",
  success: "good",
  ask: "warn",
  paused: "warn",
  pending: "warn",
  starting: "warn",
  unlinked: "warn",
  denied: "bad",
  failed: "bad",
  refuse: "bad",
  revoked: "bad",
};

/** @param {string} label @param {() => unknown} action @param {"primary" | "danger" | "link" | ""} [look] */
export function button(label, action, look = "") {
  const control = h(`button.${look}`, { type: "button" }, label);
  control.addEventListener("click", () => attempt(control, action));
  return control;
}

/** @param {string} text @param {Tone} [tone] */
export const tag = (text, tone = "") => h(`span.tag.${tone}`, text);

/** @param {string} name */
export const state = (name) => tag(capitalised(name.replaceAll("_", " ")), TONES[name]);

/** @param {Child} title @param {Child} [detail] */
export const titled = (title, detail) => h("div", h("b", title), detail && h("small", detail));

/** @param {string[]} values @param {string} none */
export const chips = (values, none) =>
  values.length
    ? h(
        "span.chips",
        values.map((value) => h("code", value)),
      )
    : h("span.quiet", none);

/** @param {{ title: Child, lead?: Child, tools?: Child }} head @param {Child[]} content */
export function card({ title, lead, tools }, ...content) {
  const head = h("div.head", h("div", h("h2", title), lead && h("p.quiet", lead)), tools && h("div.tools", tools));
  return h("section.card", head, content);
}

/** Those with no value are left out. @param {Record<string, Child>} pairs */
export function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => value || value === 0);
  return h(
    "dl",
    known.map(([name, value]) => [h("dt", name), h("dd", value)]),
  );
}

/** One line of a card's list. @param {Child} title @param {Child} detail @param {Child[]} controls */
export const row = (title, detail, ...controls) => h("li", titled(title, detail), controls);

/** @param {Child} title @param {Child} advice */
export const empty = (title, advice) => h("div.empty", h("b", title), h("p", advice));

/** Text to take elsewhere. @param {string} label @param {string} text */
export function copyable(label, text) {
  const shown = h("pre", text);
  const copy = button("Copy", async () => {
    // Without leave to use the clipboard, the text is at least ready for Ctrl+C.
    const copied = await navigator.clipboard?.writeText(text).then(
      () => true,
      () => false,
    );
    if (!copied) getSelection()?.selectAllChildren(shown);
    say(copied ? "Copied" : "Selected");
    setTimeout(say, 2000, "Copy");
  });
  const say = (/** @type {string} */ word) =>
    Object.assign(copy, { textContent: word, ariaLabel: `${word}: ${label}` });
  say("Copy");
  return h("div.copyable", h("small", label), shown, copy);
}

/** @param {string} unified */
export function diff(unified) {
  /** @type {Record<string, string>} */
  const kinds = { "+": "good", "-": "bad", "@": "quiet" };
  const lines = unified.replace(/\n$/, "").split("\n");
  return h(
    "pre.diff",
    lines.map((line) => h(`span.${kinds[line[0]] ?? ""}`, line, "\n")),
  );
}

/** Each argument apart: text as it reads, and anything else as JSON. @param {unknown} given */
export function argumentList(given) {
  const isObject = typeof given === "object" && !Array.isArray(given);
  const entries = Object.entries(isObject ? (given ?? {}) : { Arguments: given });
  if (given == null || !entries.length) return h("p.quiet", "It has no arguments.");
  const shown = (/** @type {unknown} */ value) =>
    typeof value === "string" && value.trim() ? value : JSON.stringify(value, null, 2);
  return entries.map(([name, value]) => h("div", h("small", name), h("pre", shown(value))));
}

/** @param {string} name @param {Blob} content */
export function download(name, content) {
  const href = URL.createObjectURL(content);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
