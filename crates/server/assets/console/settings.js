// The switches of a whole org, its tenants, and raised limits.

import { api } from "./api.js";
import { confirmDialog, formDialog } from "./dialog.js";
import { h } from "./dom.js";
import { changed } from "./feedback.js";
import { LIFETIMES, input, select, textarea, variants } from "./fields.js";
import { capitalised, count, when } from "./format.js";
import { atLeast, currentOrg, switchOrg } from "./session.js";
import { table } from "./table.js";
import { button, card, chips, facts, row, tag, titled } from "./widgets.js";

/** @typedef {import("./api.js").Schemas["Org"]} Org */

export async function organisation() {
  const [orgs, status, settings] = await Promise.all([
    api("GET /v1/orgs"),
    api("GET /v1/status"),
    api("GET /v1/settings"),
  ]);
  const org = orgs.find(({ name }) => name === currentOrg()) ?? orgs[0];
  return [
    card({ title: `The org ${org.name}` }, h("ul.rows", freezing(org), staticTokens(org), plan(org))),
    card(
      { title: "This server" },
      facts({
        Version: status.version,
        Address: status.url,
        Mode: settings.production ? "Production" : "Development",
        "Flow rules": capitalised(settings.flow),
      }),
    ),
    atLeast("operator") && [h("h2", "Orgs"), tenants(orgs)],
  ];
}

export async function limits() {
  const raise = () =>
    formDialog({
      title: "Raise a limit",
      fields: [
        input("user", "Person", { placeholder: "The whole org" }),
        input("calls", "Calls an hour", { type: "number", min: 0, required: true, hint: "0 is no limit." }),
        select("ttl", "For", LIFETIMES),
      ],
      submit: "Raise",
      run: (form) =>
        api(
          "POST /v1/limits",
          {},
          {
            user: form.optional("user"),
            calls_per_hour: Number(form.text("calls")),
            ttl_seconds: Number(form.text("ttl")),
          },
        ),
      done: "The limit is raised.",
    });
  /** @param {string | null | undefined} user */
  const reset = (user) => api("DELETE /v1/limits", { user }).then(() => changed("The role's limit holds again."));
  return table(await api("GET /v1/limits"), {
    label: "raised limits",
    columns: {
      For: (it) => titled(it.user ?? "The whole org"),
      "Calls an hour": (it) => (it.calls_per_hour ? count(it.calls_per_hour) : "No limit"),
      Ends: (it) => when(it.until),
    },
    name: (it) => it.user ?? "the whole org",
    actions: (it) => [atLeast("operator") && { label: "Reset", run: () => reset(it.user) }],
    empty: [
      "No limit is raised",
      ["Those of ", h("a", { href: "#/roles" }, "each role"), " hold. An operator can raise one for a while."],
    ],
    tools: atLeast("operator") && button("Raise a limit", raise, "primary"),
  });
}

/** @param {Org} org */
function freezing({ name, frozen }) {
  const freeze = () =>
    confirmDialog({
      title: `Freeze ${name}?`,
      lead: "Every agent is refused, and calls under way end. People can still sign in.",
      submit: "Freeze",
      run: () => api("POST /v1/freeze"),
      done: "The org is frozen.",
    });
  const unfreeze = () => api("POST /v1/unfreeze").then(() => changed("Agents can work again."));
  const control = frozen ? button("Unfreeze", unfreeze, "primary") : button("Freeze", freeze, "danger");
  const detail = frozen ? "Every agent is refused." : "An owner can stop every agent at once.";
  return row("Emergency stop", detail, frozen && tag("Frozen", "bad"), atLeast("owner") && control);
}

/** @param {Org} org */
function staticTokens({ static_tokens: on }) {
  const flip = () =>
    formDialog({
      title: on ? "Refuse static tokens?" : "Allow static tokens?",
      lead: on
        ? "In production, those that exist stop working."
        : "They then work in production too, for whoever holds one.",
      danger: on,
      submit: on ? "Refuse" : "Allow",
      run: () => api("PUT /v1/org/static-tokens", {}, { on: !on }),
      done: "The setting is saved.",
    });
  return row(
    "Static tokens in production",
    on ? "Allowed." : "Refused.",
    atLeast("owner") && button(on ? "Refuse" : "Allow", flip),
  );
}

/** @param {Org} org */
function plan({ features }) {
  const some = textarea("features", "Features", {
    value: features?.join("\n"),
    hint: "One a line, as narthex.toml names them.",
  });
  /** @type {Parameters<typeof variants>[2]} */
  const { all, listed } = { all: ["Everything"], listed: ["Only some features", some] };
  const edit = () =>
    formDialog({
      title: "Change the plan",
      fields: variants("plan", "The org may use", features ? { listed, all } : { all, listed }),
      submit: "Save",
      run: (form) =>
        api("PUT /v1/org/features", {}, { features: form.text("plan") === "all" ? null : form.lines("features") }),
      done: "The plan is saved.",
    });
  return row(
    "Plan",
    features ? chips(features, "No features.") : "Every server and scope.",
    atLeast("operator") && button("Change", edit),
  );
}

/** @param {Org[]} orgs */
function tenants(orgs) {
  const add = () =>
    formDialog({
      title: "Add an org",
      lead: "Orgs share no people, secrets, processes or records. You are taken to the new one.",
      fields: input("name", "Name", { required: true }),
      submit: "Add",
      run: async (form) => switchOrg((await api("POST /v1/orgs", {}, { name: form.text("name") })).name),
    });
  return table(orgs, {
    label: "orgs",
    columns: {
      Org: (it) => titled(it.name),
      State: (it) => (it.frozen ? tag("Frozen", "bad") : tag("Active", "good")),
      Plan: (it) => (it.features ? chips(it.features, "No features") : "Everything"),
    },
    name: (it) => it.name,
    actions: (it) => [it.name !== currentOrg() && { label: "Switch to", run: () => switchOrg(it.name) }],
    empty: ["No orgs", "Add one for each tenant."],
    tools: button("Add an org", add),
  });
}
