// Grants: each is one client acting for one person.

import { api } from "./api.js";
import { confirmDialog, formDialog, showDialog } from "./dialog.js";
import { h } from "./dom.js";
import { changed } from "./feedback.js";
import { input } from "./fields.js";
import { capitalised, count, plural, when } from "./format.js";
import { atLeast } from "./session.js";
import { table } from "./table.js";
import { chips, facts, state, tag, titled } from "./widgets.js";

/** @typedef {import("./api.js").Schemas["Grant"]} Grant */

/** @type {Record<string, string>} */
const KINDS = { oauth: "by OAuth", token: "with a token", stdio: "over stdio" };

export const grants = async () => grantTable(await api("GET /v1/grants"));

/** @param {Grant[]} all */
export function grantTable(all) {
  return table(
    all.toSorted((one, other) => Number(isLive(other)) - Number(isLive(one))),
    {
      label: "connections",
      columns: {
        Client: (it) => titled(it.client, `For ${it.user}, ${KINDS[it.kind] ?? it.kind}`),
        State: (it) => state(it.state),
        "May use": (it) =>
          h(
            "div",
            `Up to tier ${it.ceiling}`,
            h(
              "small",
              plural(it.scopes.length, "scope"),
              it.calls_per_hour && `, ${count(it.calls_per_hour)} calls an hour`,
            ),
          ),
        "Has read": (it) => tag(capitalised(it.has_read), it.has_read === "secret" ? "warn" : ""),
        Connected: (it) => when(it.created_at),
      },
      name: (it) => `${it.client} for ${it.user}`,
      key: (it) => it.id,
      actions: (it) => [
        it.state === "active" && {
          label: "Pause",
          run: () => api("POST /v1/grants/{id}/pause", { id: it.id }).then(() => changed("The connection is paused.")),
        },
        it.state === "paused" && {
          label: "Resume",
          run: () =>
            api("POST /v1/grants/{id}/resume", { id: it.id }).then(() => changed("The connection is resumed.")),
        },
        { label: "Details", run: () => details(it) },
        atLeast("admin") && { label: "See its activity", run: () => (location.hash = `#/activity?agent=${it.id}`) },
        isLive(it) && atLeast("admin") && { label: "Limit its calls", run: () => limit(it) },
        isLive(it) && { label: "Forget what it has read", run: () => reset(it) },
        isLive(it) && { label: "Revoke", danger: true, run: () => revoke(it) },
      ],
      empty: ["Nothing is connected", [h("a", { href: "#/connect" }, "Connect a client"), ", and it appears here."]],
    },
  );
}

/** @param {Grant} grant */
const isLive = (grant) => grant.state === "active" || grant.state === "paused";

/** @param {Grant} grant */
const details = ({ id, client, client_id, user, scopes, paused_by }) =>
  showDialog(
    client,
    facts({
      For: user,
      Scopes: chips(scopes, "None"),
      "Paused by": paused_by,
      Grant: h("code", id),
      Client: client_id && h("code", client_id),
    }),
  ).closed;

/** @param {Grant} grant */
const limit = ({ id, client, calls_per_hour: value }) =>
  formDialog({
    title: `Limit ${client}`,
    fields: input("calls", "Calls an hour", {
      type: "number",
      min: 1,
      value,
      hint: "With none, only its person's limit holds.",
    }),
    submit: "Save",
    run: (form) => api("PUT /v1/grants/{id}/limit", { id }, { calls_per_hour: form.number("calls") ?? null }),
    done: "The limit is saved.",
  });

/** @param {Grant} grant */
const reset = ({ id, client }) =>
  confirmDialog({
    title: `Forget what ${client} has read?`,
    lead: "Do this only once its conversation has ended. The answers that were remembered for it go too.",
    submit: "Forget",
    run: () => api("POST /v1/grants/{id}/reset", { id }),
    done: "It starts afresh.",
  });

/** @param {Grant} grant */
const revoke = ({ id, client }) =>
  confirmDialog({
    title: `Revoke ${client}?`,
    lead: "Its tokens and the calls under way end at once. It must connect anew.",
    submit: "Revoke",
    run: () => api("DELETE /v1/grants/{id}", { id }),
    done: "The connection is revoked.",
  });
