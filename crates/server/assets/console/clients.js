// The OAuth clients that this org knows.

import { api } from "./api.js";
import { confirmDialog, formDialog, showOnce } from "./dialog.js";
import { checkbox, input, textarea } from "./fields.js";
import { capitalised, when } from "./format.js";
import { reviewClient } from "./requests.js";
import { table } from "./table.js";
import { button, chips, state, titled } from "./widgets.js";

/** @typedef {import("./api.js").Schemas["Client"]} Client */

export async function clients() {
  return table(await api("GET /v1/clients"), {
    label: "clients",
    columns: {
      Client: (it) => titled(it.name, it.id),
      State: (it) => state(it.state),
      Kind: (it) => capitalised(it.kind),
      "Returns to": (it) => chips(it.redirect_uris, "Nowhere"),
      Since: (it) => when(it.created_at),
    },
    name: (it) => it.name,
    key: (it) => it.id,
    actions: (it) => [
      it.state === "approved"
        ? { label: "Revoke", danger: true, run: () => revoke(it) }
        : { label: "Review", run: () => reviewClient(it) },
    ],
    empty: ["No clients yet", "Most register themselves, and then wait in the inbox. Add one that cannot."],
    tools: button("Add a client", add, "primary"),
  });
}

async function add() {
  /** @type {Client | undefined} */
  let added;
  await formDialog({
    title: "Add a client",
    fields: [
      input("name", "Name", { required: true }),
      textarea("uris", "Redirect URIs", { hint: "One a line." }),
      checkbox("confidential", "It can keep a secret", { hint: "For one that runs on a server." }),
    ],
    submit: "Add",
    run: async (form) =>
      (added = await api(
        "POST /v1/clients",
        {},
        { name: form.text("name"), redirect_uris: form.lines("uris"), confidential: form.checked("confidential") },
      )),
    done: "The client is added.",
  });
  if (added?.client_secret)
    await showOnce("The client's secret", { "Client id": added.id, "Client secret": added.client_secret });
}

/** @param {Client} client */
const revoke = ({ id, name }) =>
  confirmDialog({
    title: `Revoke ${name}?`,
    lead: "Everyone's connections through it end, and new ones are refused.",
    submit: "Revoke",
    run: () => api("POST /v1/clients/{id}/revoke", { id }),
    done: "The client is revoked.",
  });
