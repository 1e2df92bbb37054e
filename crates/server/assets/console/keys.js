// The vault's root key: what opens it, rotating it, and recovery shares.

import { api } from "./api.js";
import { confirmDialog, formDialog, showOnce } from "./dialog.js";
import { h } from "./dom.js";
import { checkbox, input } from "./fields.js";
import { count } from "./format.js";
import { button, card, row } from "./widgets.js";

/** @import { Entered } from "./fields.js" */

/** @type {Record<string, [title: string, meaning: string]>} */
const SLOTS = {
  passphrase: ["Passphrase", "A person types it after each start."],
  "key-file": ["Key file", "A file on the server's machine, outside its home."],
  command: ["Command", "What unseal_command prints, as from a KMS or a TPM."],
  shares: ["Recovery shares", "Enough of them together set a new passphrase."],
};

export async function keys() {
  const { slots, rotation } = await api("GET /v1/key");
  const hasPassphrase = slots.includes("passphrase");
  const lines = slots.map((slot) => {
    const [title, meaning] = SLOTS[slot] ?? [slot, ""];
    const control = button("Remove", () => remove(slot, hasPassphrase && slot !== "passphrase"), "danger");
    control.ariaLabel = `Remove: ${title}`;
    return row(title, meaning, slots.length > 1 && control);
  });
  return [
    card(
      {
        title: "What opens the vault",
        tools: button(hasPassphrase ? "Change the passphrase" : "Add a passphrase", setPassphrase),
      },
      h("ul.rows", lines),
    ),
    card(
      {
        title: "Rotation",
        lead: "A new root key is put around every data key, while calls go on.",
        tools: button("Rotate the key", () => rotate(hasPassphrase)),
      },
      rotation && h("p.note", `A rotation is under way: ${count(rotation.done)} of ${count(rotation.total)} keys.`),
    ),
    card({
      title: "Recovery",
      lead: [
        "Give shares to different people. If every other way is lost, ",
        h("code", "narthex key recover"),
        " takes them.",
      ],
      tools: button("Make recovery shares", () => makeShares(slots.includes("shares"))),
    }),
  ];
}

/** A dry run comes first, so that the person sees what a rotation would void. @param {boolean} hasPassphrase */
async function rotate(hasPassphrase) {
  /** @type {{ voided: [string, string][], signing: boolean, headers: Record<string, string> } | undefined} */
  let plan;
  await formDialog({
    title: "Rotate the key",
    fields: [
      hasPassphrase && passphraseField(),
      checkbox("signing", "Also start a new signing key", { hint: "What the earlier ones signed still verifies." }),
    ],
    submit: "Continue",
    async run(form) {
      const trial = await api("POST /v1/key/rotate", {}, { dry_run: true }, passphraseHeader(form));
      plan = { voided: Object.entries(trial.void), signing: form.checked("signing"), headers: passphraseHeader(form) };
    },
  });
  if (!plan) return;
  const { voided, signing, headers } = plan;
  await formDialog({
    title: "Rotate now?",
    lead: voided.length ? "These will no longer open the vault:" : "Everything that opens the vault now still will.",
    fields:
      voided.length > 0 &&
      h(
        "ul.rows",
        voided.map(([slot, why]) => row(SLOTS[slot]?.[0] ?? slot, why)),
      ),
    danger: voided.length > 0,
    submit: "Rotate",
    run: () => api("POST /v1/key/rotate", {}, { signing, void: voided.map(([slot]) => slot) }, headers),
    done: "The key is rotated.",
  });
}

/** @param {boolean} replaces */
async function makeShares(replaces) {
  /** @type {import("./api.js").Schemas["Shares"] | undefined} */
  let made;
  await formDialog({
    title: "Make recovery shares",
    lead: replaces && "The shares that exist become void.",
    fields: [
      input("count", "Shares", { type: "number", min: 2, max: 255, value: 5, required: true }),
      input("threshold", "Needed to recover", { type: "number", min: 2, max: 255, value: 3, required: true }),
    ],
    danger: replaces,
    submit: "Make shares",
    run: async (form) =>
      (made = await api(
        "POST /v1/key/shares",
        {},
        { count: Number(form.text("count")), threshold: Number(form.text("threshold")) },
      )),
    done: "The shares are made.",
  });
  if (!made) return;
  const advice = `Any ${made.threshold} of them open the vault, so keep them apart. They are not shown again.`;
  await showOnce(
    "Recovery shares",
    Object.fromEntries(made.shares.map((share, at) => [`Share ${at + 1}`, share])),
    advice,
  );
}

function setPassphrase() {
  const secret = { type: "password", autocomplete: "new-password", required: true };
  return formDialog({
    title: "Set the passphrase",
    fields: [input("new", "New passphrase", secret), input("again", "Once more", secret)],
    submit: "Save",
    run(form) {
      if (form.exact("new") !== form.exact("again")) throw new Error("The two differ. Type them again.");
      return api("POST /v1/key/passphrase", {}, { passphrase: form.exact("new") });
    },
    done: "The passphrase is set.",
  });
}

/** @param {string} name @param {boolean} mayNeedPassphrase */
const remove = (name, mayNeedPassphrase) =>
  confirmDialog({
    title: `Remove the ${SLOTS[name]?.[0].toLowerCase() ?? name}?`,
    lead: "Another way to open the vault must be seen to work first.",
    fields: mayNeedPassphrase && passphraseField(),
    submit: "Remove",
    run: (form) => api("DELETE /v1/key/slots/{name}", { name }, undefined, passphraseHeader(form)),
    done: "It no longer opens the vault.",
  });

const passphraseField = () => input("passphrase", "The vault's passphrase", { type: "password", required: true });

/** @param {Entered} form @returns {Record<string, string>} */
function passphraseHeader(form) {
  const bytes = new TextEncoder().encode(form.exact("passphrase"));
  return bytes.length ? { "Narthex-Passphrase": btoa(String.fromCharCode(...bytes)) } : {};
}
