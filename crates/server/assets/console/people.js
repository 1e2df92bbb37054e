// The org's people, and the roles that they can have.

import { api } from "./api.js";
import { confirmDialog, formDialog, showOnce } from "./dialog.js";
import { h } from "./dom.js";
import { changed } from "./feedback.js";
import { checkbox, input, select } from "./fields.js";
import { capitalised, count } from "./format.js";
import { atLeast, session } from "./session.js";
import { table } from "./table.js";
import { button, tag, titled } from "./widgets.js";

/** @typedef {import("./api.js").Schemas["User"]} User */

/** @type {Record<string, string>} */
const SIGN_IN = { password: "Password", oidc: "Identity provider", none: "Not set up" };
/** @type {Record<string, string>} */
const ACCESS = { on: "On", off: "Off until enabled", never: "Never" };

export async function people() {
  const [users, { roles }] = await Promise.all([api("GET /v1/users"), api("GET /v1/settings")]);
  // Only an owner makes or changes those who manage.
  const reserved = atLeast("owner") ? [] : roles.filter((role) => role.manages).map(({ name }) => name);
  const offered = roles.map(({ name }) => name).filter((name) => !reserved.includes(name));
  return table(users, {
    label: "people",
    columns: {
      Name: (it) => titled(it.name, !session.visiting && it.name === session.me.name && "You"),
      Role: (it) => capitalised(it.role),
      "Agent access": (it) => [it.enabled ? tag("On", "good") : tag("Off"), it.pii && tag("Personal data", "warn")],
      "Signs in with": (it) => `${SIGN_IN[it.sign_in] ?? it.sign_in}${it.totp ? " and a code" : ""}`,
    },
    name: (it) => it.name,
    actions: (it) => (reserved.includes(it.role) ? [] : actions(it, offered)),
    empty: ["Nobody is here yet", "Add a person, and send them their link."],
    tools: button("Add a person", () => add(offered), "primary"),
  });
}

export async function roles() {
  const settings = await api("GET /v1/settings");
  const limit = (/** @type {number} */ calls) => (calls ? count(calls) : "No limit");
  const advice = /** @type {[string, string]} */ (["There are none", "Add one in narthex.toml."]);
  return [
    h("p.quiet", "An operator changes these, or adds others, as ", h("code", "[roles.NAME]"), " in narthex.toml."),
    table(settings.roles, {
      label: "roles",
      columns: {
        Role: (it) => titled(capitalised(it.name), it.manages && "Manages the org"),
        "Agent access": (it) => ACCESS[it.agent_access],
        Ceiling: (it) => `Tier ${it.ceiling}`,
        "Calls an hour": (it) => limit(it.calls_per_hour),
        "For the org": (it) => limit(it.org_calls_per_hour),
      },
      empty: advice,
    }),
    h("h2", "Scopes"),
    table(settings.scopes, {
      label: "scopes",
      columns: { Scope: (it) => h("code", it.name), Meaning: (it) => it.meaning },
      empty: advice,
    }),
  ];
}

/** @param {User} user @param {string[]} roles */
function actions(user, roles) {
  const { name, enabled, totp, sign_in } = user;
  /** @param {string} label @param {string} lead @param {() => unknown} run */
  const confirmed = (label, lead, run) => ({
    label,
    danger: true,
    run: () =>
      confirmDialog({ title: `${label}: ${name}?`, lead, submit: label, run, done: `The change to ${name} is made.` }),
  });
  const enable = () => api("POST /v1/users/{name}/enable", { name }).then(() => changed("Their agents have access."));
  return [
    { label: "Edit", run: () => edit(user, roles) },
    sign_in !== "oidc" && { label: "Make a sign-in link", run: () => invite(name) },
    enabled
      ? confirmed("Disable agents", "Their agents are refused at once. An admin also stops managing.", () =>
          api("POST /v1/users/{name}/disable", { name }),
        )
      : { label: "Enable agents", run: enable },
    totp &&
      confirmed("Reset authenticator app", "They then sign in without a code.", () =>
        api("DELETE /v1/users/{name}/totp", { name }),
      ),
    confirmed("Remove passkeys", "None of their passkeys works any longer.", () =>
      api("DELETE /v1/users/{name}/passkeys", { name }),
    ),
    confirmed("Remove", "Their connections and linked accounts go with them.", () =>
      api("DELETE /v1/users/{name}", { name }),
    ),
  ];
}

/** @param {string[]} roles */
async function add(roles) {
  let invited = "";
  const added = await formDialog({
    title: "Add a person",
    fields: [
      input("name", "Name", { required: true }),
      select("role", "Role", roles, { value: "member" }),
      checkbox("invite", "Make a link with which they choose a password", { checked: true }),
    ],
    submit: "Add",
    async run(form) {
      const { name } = await api("POST /v1/users", {}, { name: form.text("name"), role: form.text("role") });
      if (form.checked("invite")) invited = name;
    },
    done: "The person is added.",
  });
  if (added && invited) await invite(invited);
}

/** @param {string} name */
async function invite(name) {
  const { url } = await api("POST /v1/users/{name}/invitation", { name });
  await showOnce(`A link for ${name}`, { Link: url }, "Send it to them alone. It works once, for three days.");
}

/** @param {User} user @param {string[]} roles */
const edit = ({ name, role, pii }, roles) =>
  formDialog({
    title: `Edit ${name}`,
    fields: [
      select("role", "Role", [...new Set([...roles, role])], { value: role }),
      checkbox("pii", "Their agents may use tools that hold personal data", { checked: pii }),
    ],
    submit: "Save",
    async run(form) {
      if (form.checked("pii") !== pii) await api("PUT /v1/users/{name}/pii", { name }, { on: !pii });
      if (form.text("role") !== role) await api("PUT /v1/users/{name}/role", { name }, { role: form.text("role") });
    },
    done: "The change holds from their next request.",
  });
