// Enrolling a machine. The code is typed and never listed, which shows that the person is at that machine.

import { api } from "./api.js";
import { formDialog } from "./dialog.js";
import { h } from "./dom.js";
import { CEILINGS, input, select } from "./fields.js";
import { atLeast } from "./session.js";
import { facts } from "./widgets.js";

/** @import { Schemas } from "./api.js" */

export async function enrolDevice() {
  /** @type {[string, Schemas["Applicant"]] | undefined} */
  let found;
  await formDialog({
    title: "Enrol a machine",
    lead: ["Run ", h("code", `narthex login ${location.origin}`), " on it, and enter the code that it shows."],
    fields: input("code", "Code", { required: true, placeholder: "XXXX-XXXX", autocapitalize: "characters" }),
    submit: "Continue",
    run: async (form) =>
      (found = [form.text("code"), await api("GET /v1/devices/{code}", { code: form.text("code") })]),
  });
  if (found) await decide(...found);
}

/** @param {string} code @param {Schemas["Applicant"]} applicant */
function decide(code, { name, fingerprint, manages, source }) {
  return formDialog({
    title: "Let this machine act for you?",
    lead: "Approve it only if you began this yourself, and the machine shows the same fingerprint.",
    fields: [
      facts({ Name: name, Fingerprint: h("code", fingerprint), From: source }),
      manages && h("p.note.bad", "It also asks to manage Narthex as you."),
      select("ceiling", "Ceiling", CEILINGS),
      atLeast("admin") && input("namespace", "Namespace", { placeholder: "default" }),
    ],
    readFirst: true,
    submit: "Approve",
    run: (form) =>
      api(
        "POST /v1/devices/{code}/approve",
        { code },
        { ceiling: form.number("ceiling"), namespace: form.optional("namespace") },
      ),
    done: "The machine is enrolled.",
    other: { label: "Deny", danger: true, run: () => api("POST /v1/devices/{code}/deny", { code }), done: "Denied." },
  });
}
