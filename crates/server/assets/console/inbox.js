// One list of everything that waits.

import { enrolDevice } from "./devices.js";
import { h } from "./dom.js";
import { when } from "./format.js";
import { liveTable } from "./table.js";
import { onWaiting, poll } from "./waiting.js";
import { button, tag, titled } from "./widgets.js";

/** @import { Item } from "./requests.js" */

/** @type {import("./routes.js").Draw} */
export async function inbox({ signal }) {
  await poll();
  const { element, update } = liveTable(/** @type {Item[]} */ ([]), {
    label: "requests",
    columns: {
      Request: ({ title, why }) => titled(title, why),
      Kind: ({ kind }) => tag(kind, kind === "Call" ? "warn" : "info"),
      From: ({ who }) => who,
      Asked: ({ since }) => since && when(since),
    },
    name: ({ title }) => title,
    key: ({ id }) => id,
    actions: ({ review }) => [{ label: "Review", run: review }],
    empty: ["Nothing waits for you", "A request appears here by itself when an agent needs your yes."],
    tools: button("Enrol a machine", enrolDevice),
  });
  onWaiting(({ items }) => update(items), signal);
  return h("div.inbox", element);
}
