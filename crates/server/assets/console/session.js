// Who is signed in, and in which org they act.

/** @import { Schemas } from "./api.js" */
/** @typedef {"person" | "admin" | "owner" | "operator"} Rank */

const RANKS = ["person", "admin", "owner", "operator"];

export const session = {
  /** It is fetched before anything is drawn. */
  me: /** @type {Schemas["Me"]} */ ({}),
  /** The other org that an operator has switched this tab to. */
  visiting: sessionStorage.getItem("org"),
};

/** It decides only what is shown: the server checks each request. @param {Rank} rank */
export const atLeast = (rank) => RANKS.indexOf(session.me.rank) >= RANKS.indexOf(rank);

export const currentOrg = () => session.visiting ?? session.me.org;

/** @param {string} org */
export function switchOrg(org) {
  if (org === session.me.org) sessionStorage.removeItem("org");
  else sessionStorage.setItem("org", org);
  location.reload();
}
