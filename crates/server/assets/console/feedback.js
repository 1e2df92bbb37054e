// What follows an action: a message, and the page drawn anew.

import { Cancelled } from "./api.js";
import { h } from "./dom.js";
import { capitalised } from "./format.js";

export const toasts = h("div.toasts", { role: "status" });

/** @param {string} message @param {"good" | "bad"} [tone] */
export function toast(message, tone = "good") {
  const note = h(`p.toast.${tone}`, message);
  toasts.replaceChildren(note);
  setTimeout(() => note.remove(), tone === "bad" ? 15_000 : 5000);
}

/** @param {string} [message] */
export function changed(message) {
  if (message) toast(message);
  dispatchEvent(new Event("changed"));
}

/** @param {unknown} error */
export function explained(error) {
  const message = error instanceof Error ? error.message : String(error);
  // A path or an address at its start stays as it is.
  return message.replace(/^[a-z]+ /, capitalised);
}

/**
 * Runs it unless `control` is busy. The control is not disabled meanwhile, which would take the focus from it.
 * @param {Element} control @param {() => unknown} action @param {(message: string) => void} [report]
 */
export async function attempt(control, action, report = (message) => toast(message, "bad")) {
  if (control.ariaBusy === "true") return;
  control.ariaBusy = "true";
  try {
    await action();
  } catch (error) {
    if (!(error instanceof Cancelled)) report(explained(error));
  } finally {
    control.ariaBusy = null;
  }
}
