// Fresh proof that the person is there, by password or passkey.

import { Cancelled, api, signInAgain } from "./api.js";
import { formDialog } from "./dialog.js";
import { input } from "./fields.js";
import { session } from "./session.js";

const LEFT_AT = "left for the provider at";
const BACK_WITHIN_MS = 4 * 60_000;

/** @type {Promise<void> | undefined} */
let asking;

/** Requests that are refused together share one dialog. */
export function prove() {
  asking ??= ask().finally(() => (asking = undefined));
  return asking;
}

/** For an action that the server would not refuse. Someone who is just back from their provider is not sent again. */
export async function proveFirst() {
  const isJustBack = Date.now() - Number(sessionStorage.getItem(LEFT_AT)) < BACK_WITHIN_MS;
  sessionStorage.removeItem(LEFT_AT);
  if (!isJustBack) await prove();
}

/** @param {string} name */
export async function addPasskey(name) {
  const options = /** @type {any} */ (await api("POST /v1/me/passkeys/options"));
  const publicKey = PublicKeyCredential.parseCreationOptionsFromJSON(options);
  await api(
    "POST /v1/me/passkeys",
    {},
    { name, credential: await ceremony(navigator.credentials.create({ publicKey })) },
  );
}

/** A passkey belongs to a host name, so an IP address cannot have one. */
export const passkeysWork = () =>
  typeof window.PublicKeyCredential?.parseCreationOptionsFromJSON === "function" &&
  !/^[\d.]+$|^\[/.test(location.hostname);

async function ask() {
  session.me = await api("GET /v1/me");
  const { sign_in, totp, passkeys } = session.me;
  if (sign_in === "oidc") {
    sessionStorage.setItem(LEFT_AT, String(Date.now()));
    signInAgain();
  }
  const proven = await formDialog({
    title: "Confirm that it is you",
    lead: "This needs fresh proof. It then holds for a few minutes.",
    fields: [
      input("password", "Password", { type: "password", autocomplete: "current-password", required: true }),
      totp &&
        input("code", "Code", {
          autocomplete: "one-time-code",
          required: true,
          hint: "From your app, or a recovery code.",
        }),
    ],
    submit: "Confirm",
    run: (form) => send({ password: form.exact("password"), code: form.optional("code") }),
    other: passkeys > 0 && passkeysWork() ? { label: "Use a passkey", run: withPasskey } : undefined,
  });
  if (!proven) throw new Cancelled();
}

async function withPasskey() {
  const options = /** @type {any} */ (await api("POST /v1/me/proof/options"));
  const publicKey = PublicKeyCredential.parseRequestOptionsFromJSON(options);
  return send({ passkey: await ceremony(navigator.credentials.get({ publicKey })) });
}

/** @param {import("./api.js").Body<"POST /v1/me/proof">} proof */
async function send(proof) {
  session.me = await api("POST /v1/me/proof", {}, proof);
}

/** @param {Promise<Credential | null>} asked */
async function ceremony(asked) {
  const credential = await asked.catch((error) => {
    if (error.name === "InvalidStateError") throw new Error("This device already holds a passkey of yours.");
    if (error.name !== "NotAllowedError") throw error;
  });
  if (!(credential instanceof PublicKeyCredential)) throw new Error("No passkey was used. Try again.");
  return credential.toJSON();
}
