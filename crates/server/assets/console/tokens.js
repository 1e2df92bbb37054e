// Static tokens, for what has no browser.

import { api } from "./api.js";
import { confirmDialog, formDialog, showOnce } from "./dialog.js";
import { CEILINGS, LIFETIMES, checkbox, folded, ifAny, input, select, variants } from "./fields.js";
import { when } from "./format.js";
import { table } from "./table.js";
import { button, state, tag, titled } from "./widgets.js";

export async function tokens() {
  return table(await api("GET /v1/tokens"), {
    label: "tokens",
    columns: {
      Token: (it) => titled(it.name, `For ${it.user}`),
      State: (it) => state(it.state),
      Use: (it) =>
        it.admin ? tag("Management", "warn") : it.metrics ? "Metrics" : `An agent, up to tier ${it.ceiling}`,
      Created: (it) => when(it.created_at),
      Expires: (it) => when(it.expires_at),
    },
    name: (it) => it.name,
    key: (it) => it.id,
    actions: (it) => [
      ["active", "paused"].includes(it.state) && { label: "Revoke", danger: true, run: () => revoke(it) },
    ],
    empty: ["No tokens", "Create one for a script that cannot sign in with a browser."],
    tools: button("Create a token", createToken, "primary"),
  });
}

export async function createToken() {
  const { scopes } = await api("GET /v1/settings");
  let token = "";
  await formDialog({
    title: "Create a token",
    fields: [
      input("name", "Name", { required: true, hint: "The log shows it as the agent." }),
      input("user", "Acts for", { placeholder: "You" }),
      select("ttl", "Lasts", [...LIFETIMES, ["", "Until it is revoked"]], { value: 2_592_000 }),
      variants("use", "Use", {
        agent: [
          "An agent's, for /mcp",
          select("ceiling", "Ceiling", CEILINGS),
          folded(
            "Limit it to some scopes",
            scopes.map(({ name, meaning }) => checkbox("scope", name, { value: name, hint: meaning })),
          ),
        ],
        admin: ["Management, for /v1"],
      }),
    ],
    submit: "Create",
    async run(form) {
      const wanted = {
        name: form.text("name"),
        user: form.optional("user"),
        ttl_seconds: form.number("ttl"),
        admin: form.text("use") === "admin",
        ceiling: form.number("ceiling"),
        scopes: ifAny(form.all("scope")),
      };
      token = (await api("POST /v1/tokens", {}, wanted)).token ?? "";
    },
    done: "The token is created.",
  });
  if (token) await showOnce("Your new token", { Token: token });
}

/** @param {import("./api.js").Schemas["Token"]} token */
const revoke = ({ id, name }) =>
  confirmDialog({
    title: `Revoke ${name}?`,
    lead: "It stops working at once, and its calls under way end.",
    submit: "Revoke",
    run: () => api("DELETE /v1/tokens/{id}", { id }),
    done: "The token is revoked.",
  });
