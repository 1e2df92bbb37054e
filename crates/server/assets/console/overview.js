// The first page: how much is happening, what waits, and what is wrong.

import { api } from "./api.js";
import { barChart, lineChart } from "./chart.js";
import { fill, h, keepingFocus, spelledOut } from "./dom.js";
import { capitalised, count, duration, plural, when } from "./format.js";
import { showRecord } from "./record.js";
import { onWaiting } from "./waiting.js";
import { button, card, empty, row, state } from "./widgets.js";

/** @import { Schemas } from "./api.js" */
/** @typedef {import("./api.js").Reply<"GET /v1/overview">["buckets"]} Buckets */

const RANGES = new Map([
  [1, "1 hour"],
  [24, "24 hours"],
  [168, "7 days"],
  [720, "30 days"],
]);
const SHOWN = 4;

/** @type {import("./routes.js").Draw} */
export async function overview({ query, signal }) {
  const hours = RANGES.has(Number(query.get("hours"))) ? Number(query.get("hours")) : 24;
  const [{ buckets, alarms }, status] = await Promise.all([api("GET /v1/overview", { hours }), api("GET /v1/status")]);
  const ranges = [...RANGES].map(([value, label]) =>
    h("a", { href: `#/overview?hours=${value}`, "aria-current": value === hours && "true" }, label),
  );
  return [
    h("nav.segments", { "aria-label": "Time range" }, ranges),
    figures(buckets),
    h("div.split", charts(buckets)),
    h("div.thirds", waitingCard(signal), serversCard(status.servers), alarmsCard(alarms)),
  ];
}

/** @param {Buckets} buckets */
function figures(buckets) {
  const sum = (/** @type {(bucket: Buckets[number]) => number} */ of) => buckets.reduce((all, one) => all + of(one), 0);
  const [calls, asked, refused] = [sum((it) => it.calls), sum((it) => it.asked), sum((it) => it.refused)];
  const share = (/** @type {number} */ part) => `${calls ? +((100 * part) / calls).toFixed(1) : 0}% of calls`;
  const since = `since=${buckets[0].time}`;
  /** @param {import("./api.js").Schemas["Bucket"]} it */
  const ran = (it) => it.calls - it.refused - it.asked;
  const mean = sum((it) => it.mean_ms * ran(it)) / (sum(ran) || 1);
  const tiles = [
    ["Calls", count(calls), `${count(sum((it) => it.failed))} failed`, since],
    ["Held", count(asked), share(asked), `decision=ask&${since}`],
    ["Refused", count(refused), share(refused), `decision=refuse&${since}`],
    ["Mean latency", duration(mean), `${duration(Math.max(...buckets.map((it) => it.max_ms)))} at most`, since],
  ];
  const tile = (/** @type {string[]} */ [label, value, detail, filter]) =>
    h(
      "a.tile",
      { href: `#/activity?${filter}`, "data-key": label },
      h("span", label),
      h("b", value),
      h("small", detail),
    );
  return h("div.tiles", tiles.map(tile));
}

/** @param {Buckets} buckets */
function charts(buckets) {
  if (!buckets.some(({ calls }) => calls)) {
    const advice = [h("a", { href: "#/connect" }, "Connect a client"), ", or choose a longer range."];
    return h("div.card.whole", empty("No calls in this time", advice));
  }
  const times = buckets.map(({ time }) => time);
  /** @param {string} label @param {string} tone @param {(bucket: Buckets[number]) => number} of */
  const series = (label, tone, of) => ({ label, tone, values: buckets.map(of) });
  const outcomes = [
    series("Passed", "passed", (it) => Math.max(0, it.calls - it.asked - it.refused - it.failed)),
    series("Held", "held", (it) => it.asked),
    series("Refused", "refused", (it) => it.refused),
    series("Failed", "faint", (it) => it.failed),
  ];
  const latency = [series("Mean", "passed", (it) => it.mean_ms), series("Slowest", "faint", (it) => it.max_ms)];
  return [
    card({ title: "Calls" }, barChart({ title: "Calls over time", times, series: outcomes, format: count })),
    card({ title: "Latency" }, lineChart({ title: "Latency over time", times, series: latency, format: duration })),
  ];
}

/** @param {AbortSignal} signal */
function waitingCard(signal) {
  const [content, all] = [h("div"), h("a", { href: "#/inbox" })];
  onWaiting(({ items }) => {
    const lines = items.slice(0, SHOWN).map(({ id, title, kind, who, review }) => {
      const open = button("Review", review);
      open.ariaLabel = `Review: ${spelledOut(title)}`;
      open.dataset.key = id;
      return row(title, [kind, who].filter(Boolean).join(" · "), open);
    });
    fill(all, items.length > SHOWN ? `All ${count(items.length)}` : "Inbox");
    const nothing = empty("Nothing waits", "Requests appear here as they come.");
    keepingFocus(content, () => fill(content, lines.length ? h("ul.rows", lines) : nothing));
  }, signal);
  return card({ title: "Waiting for you", tools: all }, content);
}

/** @param {Schemas["Server"][]} servers */
function serversCard(servers) {
  const order = ["failed", "unlinked", "starting", "running", "stopped"];
  const worstFirst = servers.toSorted((one, other) => order.indexOf(one.state) - order.indexOf(other.state));
  const line = (/** @type {Schemas["Server"]} */ it) =>
    row(
      it.name,
      it.error ?? (it.tools == null ? "Starts when it is needed" : plural(it.tools, "tool")),
      state(it.state),
    );
  return card(
    {
      title: "Servers",
      tools: h("a", { href: "#/servers" }, servers.length > SHOWN ? `All ${servers.length}` : "Manage"),
    },
    servers.length
      ? h("ul.rows", worstFirst.slice(0, SHOWN).map(line))
      : empty("No servers yet", ["Add one, or run ", h("code", "narthex import"), "."]),
  );
}

/** @param {Schemas["AuditRecord"][]} alarms */
function alarmsCard(alarms) {
  const line = (/** @type {Schemas["AuditRecord"]} */ it) => {
    const open = button(capitalised((it.error?.class ?? it.action).replaceAll("_", " ")), () => showRecord(it), "link");
    return row(open, it.error?.message, h("small", when(it.time)));
  };
  return card(
    { title: "Alarms", tools: h("a", { href: "#/activity?kind=security" }, "History") },
    alarms.length
      ? h("ul.rows.alarms", alarms.slice(0, SHOWN).map(line))
      : empty("No alarms", "A decoy that is used, or a token that is replayed, shows here."),
  );
}
