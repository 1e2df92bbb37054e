// Agents and devices, with the daemons that each runs.

import { api } from "./api.js";
import { enrolDevice } from "./devices.js";
import { confirmDialog, formDialog, showDialog } from "./dialog.js";
import { h } from "./dom.js";
import { CEILINGS, input, select, textarea } from "./fields.js";
import { when } from "./format.js";
import { atLeast } from "./session.js";
import { table } from "./table.js";
import { button, chips, facts, state, tag, titled } from "./widgets.js";

/** @typedef {import("./api.js").Schemas["Agent"]} Agent */

export async function agents() {
  return table(await api("GET /v1/agents"), {
    label: "agents and devices",
    columns: {
      Agent: (it) => titled(it.name, `For ${it.user}, in ${it.namespace}`),
      Kind: (it) => [tag(it.device ? "Device" : "Key"), it.manages && tag("Manages", "warn")],
      State: (it) => state(it.state),
      "Daemon versions": (it) => chips([...new Set(it.daemons.map(({ version }) => version))], "None running"),
      Enrolled: (it) => when(it.created_at),
    },
    name: (it) => it.name,
    actions: (it) => [
      { label: "Details", run: () => details(it) },
      it.state !== "revoked" && { label: "Revoke", danger: true, run: () => revoke(it) },
    ],
    empty: [
      "No agents yet",
      ["Run ", h("code", `narthex login ${location.origin}`), " on a machine, and enter its code here."],
    ],
    tools: [atLeast("admin") && button("Add by key", add), button("Enrol a machine", enrolDevice, "primary")],
  });
}

/** @param {Agent} agent */
function details({ name, id, fingerprint, grant_id, daemons }) {
  const content = [
    facts({ Fingerprint: h("code", fingerprint), Id: h("code", id), Grant: h("code", grant_id) }),
    daemons.map(({ host, version, pid, uid, binary_sha256 }) => [
      h("h3", `Daemon on ${host}`),
      facts({ Version: version, Process: `${pid}, as user ${uid}`, "SHA-256": h("code", binary_sha256) }),
    ]),
    h("p.quiet", daemons.length ? "A daemon reports these itself." : "No daemon has reported in the last hour."),
  ];
  return showDialog(name, content, { wide: true }).closed;
}

const add = () =>
  formDialog({
    title: "Add an agent by its key",
    lead: [h("code", "narthex agent keygen"), " prints the public key."],
    fields: [
      input("name", "Name", { required: true }),
      textarea("key", "Public key", { required: true }),
      input("user", "Acts for", { placeholder: "You" }),
      input("namespace", "Namespace", { placeholder: "default" }),
      select("ceiling", "Ceiling", CEILINGS),
    ],
    submit: "Add",
    run: (form) =>
      api(
        "POST /v1/agents",
        {},
        {
          name: form.text("name"),
          public_key: form.text("key"),
          user: form.optional("user"),
          namespace: form.optional("namespace"),
          ceiling: form.number("ceiling"),
        },
      ),
    done: "The agent is added.",
  });

/** @param {Agent} agent */
const revoke = ({ id, name }) =>
  confirmDialog({
    title: `Revoke ${name}?`,
    lead: "This is for good: its key cannot be enrolled again.",
    submit: "Revoke",
    run: () => api("DELETE /v1/agents/{id}", { id }),
    done: "The agent is revoked.",
  });
