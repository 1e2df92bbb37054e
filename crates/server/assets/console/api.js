// The client of /v1. Routes, bodies and replies are checked against the server's OpenAPI document.

import { session } from "./session.js";

/** @import { components, paths } from "narthex-api" */
/** @typedef {components["schemas"]} Schemas */
/** @typedef {"get" | "post" | "put" | "delete"} Method */
/**
 * @typedef {{ [P in keyof paths]: { [M in Method]: paths[P][M] extends { responses: unknown }
 *   ? `${Uppercase<M>} ${P}` : never }[Method] }[keyof paths]} Route
 */
/**
 * @template R
 * @typedef {R extends `${infer M} ${infer P extends keyof paths}` ? paths[P][Lowercase<M> & Method] : never} Operation
 */
/** @template T @typedef {T extends { content: { "application/json": infer Json } } ? Json : Blob} Content */
/** @template R @typedef {Operation<R> extends { responses: { 200: infer Ok } } ? Content<Ok> : unknown} Reply */
/** @template R @typedef {Operation<R> extends { requestBody?: infer B } ? Content<NonNullable<B>> : never} Body */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Parameters */

/** Replies that quote a call's arguments. */
const QUOTING = /^GET \/v1\/(inbox|approvals|activity)/;

/** @type {Promise<unknown>} */
let proving = Promise.resolve();

export class Problem extends Error {
  /** @param {number} status @param {string} code @param {string} detail */
  constructor(status, code, detail) {
    super(detail);
    this.status = status;
    this.code = code;
  }
}

/** The person closed a dialog that an action needed, so there is nothing to report. */
export class Cancelled extends Error {}

/** Set at start, since the dialog that asks for proof is itself a client of this module. */
export const hooks = { prove: async () => {} };

/**
 * @template {Route} R
 * @param {R} route
 * @param {Parameters} [parameters] Those that the route does not name go into the query.
 * @param {Body<R>} [body]
 * @param {Record<string, string>} [headers]
 * @returns {Promise<Reply<R>>}
 */
export async function api(route, parameters, body, headers) {
  const text = await (await request(route, parameters, body, headers)).text();
  return text && (QUOTING.test(route) ? parseExactly(text) : JSON.parse(text));
}

/**
 * For a reply that is not to be parsed.
 * @param {Route} route @param {Parameters} [parameters] @param {unknown} [body] @param {Record<string, string>} [extra]
 * @returns {Promise<Response>}
 */
export async function request(route, parameters = {}, body = undefined, extra = {}) {
  const [method, template] = route.split(" ");
  const isProof = route === "POST /v1/me/proof";
  const send = () => {
    const headers = new Headers(extra);
    const isJson = body !== undefined && !(body instanceof Blob);
    if (isJson) headers.set("Content-Type", "application/json");
    if (method !== "GET") headers.set("X-CSRF-Token", session.me.csrf_token ?? "");
    if (session.visiting && !template.startsWith("/v1/me")) headers.set("Narthex-Org", session.visiting);
    const options = { method, headers, body: isJson ? JSON.stringify(body) : body };
    return fetch(address(template, parameters), options).catch(() => {
      throw new Problem(0, "unreachable", "Narthex cannot be reached. Check that it is running, and try again.");
    });
  };

  let response = await (isProof ? (proving = send()) : send());
  // A proof replaces the cookie, so a request that crossed it came with the old one.
  if (response.status === 401 && !isProof) response = await proving.then(send, send);
  if (response.status === 403 && (await mended(await problemOf(response.clone()), method))) response = await send();
  if (response.ok) return response;
  // A wrong password in a proof is no reason to leave the page.
  if (response.status === 401 && !isProof) signInAgain();
  throw await problemOf(response);
}

/** @returns {never} */
export function signInAgain() {
  location.assign(`/login?next=${encodeURIComponent(`/${location.hash}`)}`);
  throw new Cancelled();
}

/**
 * Keeps a number as it was written where JavaScript would round it, so that what is approved is what was shown.
 * @param {string} text
 */
export function parseExactly(text) {
  const { rawJSON } = /** @type {{ rawJSON?: (source: string) => unknown }} */ (JSON);
  /** @param {string} _ @param {unknown} value @param {{ source?: string }} [context] */
  const revive = (_, value, { source } = {}) =>
    typeof value === "number" && rawJSON && source && source !== String(value) ? rawJSON(source) : value;
  return JSON.parse(text, revive);
}

/** Whether a refused request is worth sending once more. @param {Problem} problem @param {string} method */
async function mended(problem, method) {
  if (problem.code === "reauthentication_required") return hooks.prove().then(() => true);
  if (method === "GET") return false;
  // A proof in another tab replaces the cookie, and its token with it.
  const [before, now] = [session.me, await api("GET /v1/me")];
  // If someone else has signed in there, it is not done in their name.
  if (now.name !== before.name || now.org !== before.org) return false;
  session.me = now;
  return now.csrf_token !== before.csrf_token;
}

/** @param {string} template @param {Parameters} parameters */
function address(template, parameters) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(parameters)) {
    if (!template.includes(`{${name}}`) && value != null && value !== "") query.set(name, String(value));
  }
  const path = template.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(String(parameters[name])));
  return query.size ? `${path}?${query}` : path;
}

/** @param {Response} response */
async function problemOf(response) {
  const { code = "unknown", detail = `Narthex answered ${response.status}.` } = await response.json().catch(() => ({}));
  return new Problem(response.status, code, detail);
}
