// The tools that servers offer, and their labels.

import { api } from "./api.js";
import { formDialog } from "./dialog.js";
import { h } from "./dom.js";
import { EFFECTS, checkbox, select } from "./fields.js";
import { plural } from "./format.js";
import { reviewChange } from "./requests.js";
import { table } from "./table.js";
import { button, facts, tag, titled } from "./widgets.js";

/** @typedef {import("./api.js").Schemas["Tool"]} Tool */

/** @type {import("./widgets.js").Tone[]} */
const TONE_OF_TIER = ["good", "info", "warn", "bad"];
/** @type {Record<string, string>} */
const SOURCES = { config: "narthex.toml", pack: "Built-in pack", review: "A review" };

/** @type {import("./routes.js").Draw} */
export async function tools({ query }) {
  const server = query.get("server");
  const all = await api("GET /v1/tools", { server });
  const suggested = all.filter((it) => it.labelled_by === "none" && it.suggestion && !it.changed);
  return table(all, {
    label: server ? `tools of ${server}` : "tools",
    columns: {
      Tool: (it) => titled(it.name, it.description),
      Effect: (it) => [
        it.labelled_by === "none" ? tag("Unlabelled") : tag(it.effect, TONE_OF_TIER[it.tier]),
        it.changed && tag("Changed", "bad"),
        it.hidden_characters > 0 && tag("Hidden characters", "bad"),
      ],
      "Labelled by": (it) => SOURCES[it.labelled_by],
      Needs: (it) =>
        h("span.unbroken", h("code", it.scope), h("small", `Tier ${it.tier}${it.stdio_only ? ", stdio only" : ""}`)),
    },
    name: (it) => it.name,
    actions: (it) => [
      it.changed && { label: "Review", run: () => reviewChangeOf(it) },
      !it.changed && ["none", "review"].includes(it.labelled_by) && { label: "Label", run: () => label(it) },
      { label: "Test", run: () => (location.hash = `#/policy?${new URLSearchParams({ tool: it.name })}`) },
    ],
    empty: ["No tools", "Add a server, or see under Servers why one has failed."],
    tools: [
      server && h("a.button", { href: "#/tools" }, "All servers"),
      suggested.length > 0 &&
        button(`Review ${plural(suggested.length, "suggestion")}`, () => review(suggested), "primary"),
    ],
  });
}

/** @param {Tool} tool */
function label({ name, server, digest, description, effect, labelled_by, suggestion }) {
  const hint = suggestion ? `Suggested: ${suggestion.effect}, from ${suggestion.basis}.` : undefined;
  const value = labelled_by === "none" ? suggestion?.effect : effect;
  return formDialog({
    title: "Label this tool",
    lead: "The label decides who may call it, and when it asks.",
    fields: [
      facts({ Tool: h("b", name), "It says": description }),
      select("effect", "Effect", [["", "Choose one"], ...EFFECTS], { value, hint, required: true }),
    ],
    submit: "Save",
    run: (form) => api("POST /v1/tools/labels", {}, [{ server, digest, effect: form.text("effect") }]),
    done: "The label is saved.",
  });
}

/** @param {Tool[]} suggested */
function review(suggested) {
  return formDialog({
    title: "Review suggested labels",
    lead: "A suggestion rests on what the server says of itself. Untick any that you doubt.",
    fields: suggested.map(({ name, suggestion, description }) =>
      checkbox("tool", [h("b", name), " ", tag(suggestion?.effect ?? "", "info")], {
        value: name,
        checked: true,
        hint: description ?? undefined,
      }),
    ),
    wide: true,
    readFirst: true,
    submit: "Save labels",
    run(form) {
      const taken = suggested.filter(({ name }) => form.all("tool").includes(name));
      const labels = taken.map(({ server, digest, suggestion }) => ({
        server,
        digest,
        effect: suggestion?.effect ?? "",
      }));
      return api("POST /v1/tools/labels", {}, labels);
    },
    done: "The labels are saved.",
  });
}

/** @param {Tool} tool */
async function reviewChangeOf({ server, digest }) {
  const change = (await api("GET /v1/tools/changes", { server })).find((it) => it.digest === digest);
  if (!change) throw new Error("It has been accepted, or has changed again. Reload the page.");
  await reviewChange(change);
}
