// The policy tester: how a call would be decided, step by step. Nothing is run.

import { api, parseExactly } from "./api.js";
import { fill, h } from "./dom.js";
import { attempt } from "./feedback.js";
import { Entered, folded, select, textarea } from "./fields.js";
import { capitalised } from "./format.js";
import { card, empty, state } from "./widgets.js";

/** @import { Choice } from "./fields.js" */

/** @type {Record<string, string>} */
const VERDICTS = { permit: "It would run.", ask: "It would wait for a person.", refuse: "It would be refused." };

/** @type {import("./routes.js").Draw} */
export async function policy({ query }) {
  const [tools, users, grants] = await Promise.all([api("GET /v1/tools"), api("GET /v1/users"), api("GET /v1/grants")]);
  if (!tools.length) return h("div.card", empty("There is no tool to test", "Add a server first."));
  const callers = /** @type {Choice[]} */ ([
    ...users.map(({ name }) => [`user:${name}`, `${name}, with a new connection`]),
    ...grants.filter((it) => it.state === "active").map((it) => [`grant:${it.id}`, `${it.client}, for ${it.user}`]),
  ]);
  const result = h(
    "div.stack",
    { "aria-live": "polite" },
    empty("No call tested yet", "Describe one, and choose Test."),
  );
  const form = h(
    "form",
    select(
      "tool",
      "Tool",
      tools.map(({ name }) => name),
      { value: query.get("tool") },
    ),
    select("caller", "Caller", callers, { hint: "For a connection that exists, what it has read counts too." }),
    textarea("arguments", "Arguments", { value: "{}", rows: 8, hint: "As JSON." }),
    h("div.tools", h("button.primary", "Test")),
  );
  async function test() {
    const { text } = new Entered(form);
    const [kind, caller] = text("caller").split(/:(.*)/s);
    const question = { tool: text("tool"), arguments: parsed(text("arguments") || "{}"), [kind]: caller };
    fill(result, explanation(await api("POST /v1/policy/explain", {}, question)));
  }
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(form, test, (message) => fill(result, h("p.note.bad", message)));
  });
  return h(
    "div.halves",
    card({ title: "A call", lead: "Nothing is run." }, form),
    card({ title: "Its decision" }, result),
  );
}

/** @param {import("./api.js").Schemas["Explanation"]} answer */
export function explanation({ decision, decided_by, steps }) {
  const verdict = h("p", h("b", VERDICTS[decision]), decided_by && h("small", "Decided by ", h("code", decided_by)));
  const list = (/** @type {typeof steps} */ some) =>
    some.length > 0 &&
    h(
      "ol.rows",
      some.map(({ step, outcome, detail, line }) =>
        h("li", h("div", h("b", capitalised(step)), h("small", detail), line && h("code", line)), state(outcome)),
      ),
    );
  const obstacles = steps.filter(({ outcome }) => outcome === "ask" || outcome === "refuse");
  return [
    h("div.verdict", state(decision), verdict),
    list(obstacles),
    folded(`All ${steps.length} steps`, list(steps)),
  ];
}

/** @param {string} text */
function parsed(text) {
  try {
    return parseExactly(text);
  } catch (error) {
    throw new Error(`The arguments are not JSON: ${error instanceof Error ? error.message : error}`);
  }
}
