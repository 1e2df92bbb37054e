// Each kind of thing that waits: how it is listed, and the dialog in which it is decided.
// Deciding takes a dialog because the list moves by itself, and a click must not land on another request.

import { api } from "./api.js";
import { enrolDevice } from "./devices.js";
import { formDialog } from "./dialog.js";
import { h } from "./dom.js";
import { EFFECTS, checkbox, folded, input, select } from "./fields.js";
import { plural, when } from "./format.js";
import { proveFirst } from "./proof.js";
import { atLeast } from "./session.js";
import { argumentList, chips, diff, facts } from "./widgets.js";

/** @import { Schemas } from "./api.js" */
/** @import { Form } from "./dialog.js" */
/** @typedef {Schemas["Approval"]} Approval */
/**
 * @typedef {object} Item
 * @property {string} id
 * @property {string} kind
 * @property {string} title
 * @property {string} why
 * @property {string} who
 * @property {string} [since]
 * @property {() => Promise<unknown>} review
 */
/**
 * The `arguments` of what is not a call.
 * @typedef {{ project: string, namespace: string, variables: Binding[] }} Wanted
 * @typedef {{ variable: string, path: string, file: boolean }} Binding
 * @typedef {{ capsule: string, uri: string, version: number, commit?: string, files?: string[], diff?: string,
 *   content?: string }} Note
 * @typedef {{ capsule: string, role: string, code: string, reason?: string, from?: string,
 *   calls_itself?: string }} Joining
 */

/** @type {Record<string, [kind: string, title: (about: any) => string, review: (it: Approval) => Promise<unknown>]>} */
const KINDS = {
  project: ["Project", ({ project }) => `Secrets for ${project}`, reviewProject],
  note: ["Note", ({ uri }) => uri, reviewNote],
  enrolment: ["Enrolment", ({ capsule }) => `Join ${capsule}`, reviewJoining],
  capsule_access: ["Capsule access", ({ capsule }) => `Join ${capsule}`, reviewJoining],
};

/** @param {import("./api.js").Reply<"GET /v1/inbox">} inbox @returns {Item[]} */
export function itemsOf({ approvals, clients, changes, devices }) {
  /** @type {Item[]} */
  const dated = [
    ...approvals.map((it) => {
      const [kind, title, review] = KINDS[it.kind] ?? ["Call", () => it.tool, reviewCall];
      const { id, reason: why, created_at: since } = it;
      return { id, kind, title: title(it.arguments), why, who: asker(it), since, review: () => review(it) };
    }),
    ...clients.map((it) => {
      const why = "a client that this org has not approved";
      return {
        id: it.id,
        kind: "Client",
        title: it.name,
        why,
        who: it.by ?? "",
        since: it.created_at,
        review: () => reviewClient(it),
      };
    }),
  ];
  return [
    ...dated.sort((one, other) => Date.parse(one.since ?? "") - Date.parse(other.since ?? "")),
    ...devices.map(({ fingerprint, name, source }) => {
      const why = "a machine wants to be enrolled, and shows a code";
      return { id: fingerprint, kind: "Device", title: name, why, who: source ?? "", review: enrolDevice };
    }),
    ...changes.map((it) => {
      const why = `this ${it.kind} ${it.is_new ? "is new" : "has changed"}, and is withheld until it is accepted`;
      return {
        id: it.digest,
        kind: "Definition",
        title: it.name || it.kind,
        why,
        who: it.server,
        review: () => reviewChange(it),
      };
    }),
  ];
}

/** @param {Schemas["Client"]} client */
export function reviewClient({ id, name, by, redirect_uris }) {
  return formDialog({
    title: "Let people use this client?",
    lead: "A client chooses its own name. Judge it by where it sends people back to.",
    fields: facts({ Name: name, "Returns to": chips(redirect_uris, "Nowhere"), "Asked for by": by, Id: h("code", id) }),
    submit: "Approve",
    run: () => api("POST /v1/clients/{id}/approve", { id }),
    done: "The client is approved.",
    other: { label: "Deny", danger: true, run: () => api("POST /v1/clients/{id}/revoke", { id }), done: "Denied." },
  });
}

/** @param {Schemas["Change"]} change */
export function reviewChange({ server, kind, name, digest, diff: lines, hidden_characters: hidden }) {
  return formDialog({
    title: "Accept this definition?",
    lead: "Models read a definition as instructions. It stays withheld until you accept it.",
    fields: [
      facts({ Server: server, Kind: kind, Name: name }),
      hidden > 0 && h("p.note.bad", `It holds ${plural(hidden, "hidden character")}.`),
      diff(lines),
    ],
    wide: true,
    submit: "Accept",
    run: () => api("POST /v1/tools/accept", {}, [{ server, digest }]),
    done: "The definition is accepted.",
  });
}

/** @param {Approval} call */
function reviewCall(call) {
  const { id, tool, reasons, remembers, needs_elevation } = call;
  /** @type {import("./fields.js").Choice[]} */
  const spans = [
    ["", "No, only this once"],
    [3600, "For an hour"],
    [86_400, "For a day"],
    [2_592_000, "For 30 days"],
  ];
  const mayLabel = atLeast("admin") && call.unlabelled;
  return decide(call, {
    title: "Let this call run?",
    fields: [
      facts({ Tool: h("b", tool), Agent: asker(call), Expires: when(call.expires_at) }),
      h(
        "div.note",
        "It asks because:",
        h(
          "ul",
          reasons.map((reason) => h("li", reason)),
        ),
      ),
      argumentList(call.arguments),
      remembers.length > 0 &&
        select("remember", "Remember this", spans, { hint: `It would cover ${remembers.join(", ")}.` }),
      mayLabel &&
        select("label", "Label the tool", [["", "Leave it unlabelled"], ...EFFECTS], { hint: "For the whole org." }),
    ],
    async run(form) {
      // The server takes a yes without fresh proof, but the call then does not run.
      if (needs_elevation) await proveFirst();
      const yes = { remember_seconds: form.number("remember"), label: form.optional("label") };
      const answered = await api("POST /v1/approvals/{id}/approve", { id }, yes);
      if (answered.needs_elevation) throw new Error("It still needs fresh proof that it is you. Approve it once more.");
    },
  });
}

/** @param {Approval} request */
function reviewProject(request) {
  const { project, namespace, variables } = /** @type {Wanted} */ (request.arguments);
  return decide(request, {
    title: "Give this project these secrets?",
    lead: "What you untick is denied.",
    fields: [
      facts({ Project: h("b", project), Namespace: namespace, Agent: asker(request) }),
      variables.map(({ variable, path, file }) =>
        checkbox("only", h("code", variable), {
          value: variable,
          checked: true,
          hint: `${path}${file ? ", as a file" : ""}`,
        }),
      ),
      folded(
        "Use other secrets",
        variables.map(({ variable, path }) => input(`path:${variable}`, `Secret for ${variable}`, { value: path })),
      ),
    ],
    run(form) {
      const only = form.all("only");
      if (!only.length) throw new Error("Tick at least one variable, or deny the request.");
      const moved = variables.filter(
        ({ variable, path }) => only.includes(variable) && form.text(`path:${variable}`) !== path,
      );
      const map = Object.fromEntries(moved.map(({ variable }) => [variable, form.text(`path:${variable}`)]));
      return api("POST /v1/approvals/{id}/approve", { id: request.id }, { only, map });
    },
  });
}

/** @param {Approval} listed */
async function reviewNote(listed) {
  const note = /** @type {Note} */ ((await api("GET /v1/approvals/{id}", { id: listed.id })).arguments);
  const { capsule, uri, version, commit, files, content } = note;
  return decide(listed, {
    title: content === undefined ? "Let this note be deleted?" : "Let other agents follow this?",
    fields: [
      facts({
        Entry: h("b", uri),
        Capsule: capsule,
        Version: version,
        "Written by": asker(listed),
        Commit: commit,
        Files: files?.join(", "),
      }),
      note.diff && h("div", h("small", "What changes"), diff(note.diff)),
      content !== undefined && h("div", h("small", "The whole note"), h("pre", content)),
    ],
  });
}

/** @param {Approval} request */
function reviewJoining(request) {
  const { capsule, role, code, reason, from, calls_itself } = /** @type {Joining} */ (request.arguments);
  return decide(request, {
    title: "Let this agent join?",
    lead: "The name and the reason are the agent's own words. Check that it shows the same code.",
    fields: facts({
      Capsule: h("b", capsule),
      Role: role,
      Code: h("code", code),
      Agent: asker(request),
      "Calls itself": calls_itself,
      From: from,
      Reason: reason,
      Expires: when(request.expires_at),
    }),
  });
}

/** @param {Approval} request @param {Pick<Form, "title"> & Partial<Form>} form */
function decide({ id }, form) {
  return formDialog({
    wide: true,
    readFirst: true,
    submit: "Approve",
    run: () => api("POST /v1/approvals/{id}/approve", { id }, {}),
    done: "Approved. If the agent has stopped waiting, tell it to try again.",
    other: { label: "Deny", danger: true, run: () => api("POST /v1/approvals/{id}/deny", { id }), done: "Denied." },
    ...form,
  });
}

/** @param {Approval} request */
const asker = ({ client, user }) => [client, user].filter(Boolean).join(", for ");
