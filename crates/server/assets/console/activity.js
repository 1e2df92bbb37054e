// The audit log, latest first. The filters live in the address, so a view can be shared.

import { api } from "./api.js";
import { h } from "./dom.js";
import { changed } from "./feedback.js";
import { Entered, input, select } from "./fields.js";
import { clock, duration } from "./format.js";
import { outcome, showRecord } from "./record.js";
import { remoteTable } from "./table.js";
import { titled } from "./widgets.js";

const TEXTS = { user: "Person", agent: "Agent", tool: "Tool" };
const TIMES = { since: "From", until: "Until" };
const FILTERS = [...Object.keys({ ...TEXTS, ...TIMES }), "decision", "kind"];

/** @type {import("./routes.js").Draw} */
export async function activity({ query }) {
  const filters = Object.fromEntries(FILTERS.map((name) => [name, query.get(name) ?? ""]));
  const isFiltered = Object.values(filters).some(Boolean);
  const finished = new Set();

  /** @param {number | undefined} before */
  async function fetchPage(before) {
    const { records, next_before } = await api("GET /v1/activity", { ...filters, before, limit: 50 });
    for (const { kind, request_id } of records) if (kind !== "intent") finished.add(request_id);
    // An intent says nothing that its outcome does not.
    return { rows: records.filter((it) => it.kind !== "intent" || !finished.has(it.request_id)), next: next_before };
  }

  const list = await remoteTable(fetchPage, {
    label: "records",
    columns: {
      What: (it) => titled(it.tool, it.error?.message),
      Outcome: outcome,
      Person: (it) => it.user,
      Agent: (it) => it.client,
      Took: (it) => h("span.unbroken", duration(it.duration_ms)),
      Time: (it) =>
        h(
          "span.unbroken",
          clock(it.time, { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", second: "2-digit" }),
        ),
    },
    name: (it) => `${it.tool}, record ${it.seq}`,
    actions: (it) => [{ label: "Open", run: () => showRecord(it) }],
    empty: isFiltered
      ? ["No record matches", "Names must match exactly. Try fewer filters, or a longer time."]
      : ["Nothing has happened yet", "Connect a client, and its calls appear here."],
  });
  return [await filterForm(filters, isFiltered), list];
}

/** @param {Record<string, string>} filters @param {boolean} isFiltered */
async function filterForm(filters, isFiltered) {
  const grants = await api("GET /v1/grants");
  const known = { user: grants.map(({ user }) => user), agent: grants.map(({ client }) => client) };
  const form = h(
    "form.card.filters",
    { role: "search", "aria-label": "Filters" },
    Object.entries(TEXTS).map(([name, label]) =>
      input(name, label, {
        type: "search",
        value: filters[name],
        placeholder: "Any",
        list: name in known && `known-${name}`,
        "data-key": name,
      }),
    ),
    select(
      "decision",
      "Decision",
      [
        ["", "Any"],
        ["permit", "Permitted"],
        ["ask", "Held"],
        ["refuse", "Refused"],
      ],
      { value: filters.decision },
    ),
    select(
      "kind",
      "Outcome",
      [
        ["", "Any"],
        ["success", "Success"],
        ["tool_error", "Tool error"],
        ["internal_error", "Internal error"],
        ["refused", "Not run"],
        ["security", "Alarm"],
      ],
      { value: filters.kind },
    ),
    Object.entries(TIMES).map(([name, label]) =>
      input(name, label, { type: "datetime-local", value: localTime(filters[name]), "data-key": name }),
    ),
    h("div.tools", h("button.primary", "Filter"), isFiltered && h("a.button", { href: "#/activity" }, "Clear")),
    Object.entries(known).map(([name, values]) =>
      h(
        "datalist",
        { id: `known-${name}` },
        [...new Set(values)].slice(0, 200).map((value) => h("option", { value })),
      ),
    ),
  );
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const { text } = new Entered(form);
    const chosen = FILTERS.filter(text).map((name) => [
      name,
      name in TIMES ? new Date(text(name)).toISOString() : text(name),
    ]);
    const hash = chosen.length ? `#/activity?${new URLSearchParams(chosen)}` : "#/activity";
    if (hash === location.hash) changed();
    else location.hash = hash;
  });
  return form;
}

/** As a `datetime-local` field takes it. @param {string} time */
function localTime(time) {
  const date = new Date(time);
  return isNaN(+date) ? "" : new Date(+date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}
