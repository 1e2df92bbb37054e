// Keeps up with what waits for a person, for the inbox, the overview and the badge.

import { Cancelled, api } from "./api.js";
import { explained } from "./feedback.js";
import { itemsOf } from "./requests.js";

/** @typedef {{ items: import("./requests.js").Item[], failure: string }} Waiting */

const EVERY_MS = 2000;

/** @type {Waiting} */
let waiting = { items: [], failure: "" };
/** @type {Set<(waiting: Waiting) => void>} */
const listeners = new Set();
let [seen, asked, answered] = ["", 0, 0];

export function watchInbox() {
  const again = async () => {
    if (!document.hidden) await poll();
    setTimeout(again, EVERY_MS);
  };
  again();
}

/** @param {(waiting: Waiting) => void} listener Told now, and of each change. @param {AbortSignal} [until] */
export function onWaiting(listener, until) {
  if (until?.aborted) return;
  listeners.add(listener);
  until?.addEventListener("abort", () => listeners.delete(listener));
  listener(waiting);
}

export async function poll() {
  const turn = ++asked;
  const answer = await api("GET /v1/inbox").catch((error) => (error instanceof Cancelled ? "" : explained(error)));
  // A slow answer must not bring back what has been decided since.
  if (turn < answered) return;
  answered = turn;
  if (JSON.stringify(answer) === seen) return;
  seen = JSON.stringify(answer);
  waiting = typeof answer === "string" ? { ...waiting, failure: answer } : { items: itemsOf(answer), failure: "" };
  for (const listener of listeners) listener(waiting);
}
