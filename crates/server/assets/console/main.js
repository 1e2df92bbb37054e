// Starts the console, and draws the page that the address names.

import { Cancelled, api, hooks } from "./api.js";
import { fill, h, keepingFocus, spelledOut } from "./dom.js";
import { explained, toasts } from "./feedback.js";
import { keepTimesCurrent } from "./format.js";
import { prove } from "./proof.js";
import { resolve } from "./routes.js";
import { atLeast, session, switchOrg } from "./session.js";
import { shell } from "./shell.js";
import { forgetPlaces } from "./table.js";
import { watchInbox } from "./waiting.js";
import { button, empty } from "./widgets.js";

/** @import { Page } from "./routes.js" */

const LIVE_EVERY_MS = 15_000;

const main = h("main");
/** Ends when another drawing of a page begins. */
let visit = new AbortController();

start().catch((error) => error instanceof Cancelled || fill(document.body, h("main", failure(error))));

async function start() {
  hooks.prove = prove;
  session.me = await api("GET /v1/me");
  if (session.visiting && !atLeast("operator")) return switchOrg(session.me.org);
  fill(document.body, await shell(main), toasts);
  addEventListener("hashchange", () => {
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    forgetPlaces();
    draw(true);
  });
  addEventListener("changed", () => draw(false));
  addEventListener("keydown", searchOnSlash);
  keepTimesCurrent();
  watchInbox();
  await draw(false);
}

/** @param {boolean} arriving */
async function draw(arriving) {
  visit.abort();
  const { signal } = (visit = new AbortController());
  const [path, query] = location.hash.slice(1).split(/\?(.*)/s);
  const page = resolve(path);
  main.ariaBusy = "true";
  const body = await page.draw({ query: new URLSearchParams(query), signal }).catch(failure);
  if (signal.aborted) return;
  main.ariaBusy = null;
  document.title = `${spelledOut(page.title)} · Narthex`;
  keepingFocus(main, () => fill(main, heading(page), body));
  if (arriving && !main.contains(document.activeElement)) main.querySelector("h1")?.focus();
  if (page.live) {
    const isIdle = () => !document.hidden && !document.querySelector("dialog, figure:hover, figure :focus");
    const timer = setInterval(() => isIdle() && draw(false), LIVE_EVERY_MS);
    signal.addEventListener("abort", () => clearInterval(timer));
  }
}

/** @param {Page} page */
function heading({ title, lead, tabs, parent }) {
  const links = tabs.map(({ label, href, current }) => h("a", { href, "aria-current": current && "page" }, label));
  return h(
    "div.heading",
    parent && h("a.parent", { href: parent.href }, parent.label),
    h("h1", { tabindex: -1 }, title),
    lead && h("p.quiet", lead),
    links.length > 1 && h("nav.tabs", { "aria-label": "Sections" }, links),
  );
}

/** @param {unknown} error */
function failure(error) {
  if (error instanceof Cancelled) return null;
  const advice = [explained(error), " ", button("Try again", () => location.reload(), "link")];
  return h("div.card", { role: "alert" }, empty("This could not be loaded", advice));
}

/** @param {KeyboardEvent} event */
function searchOnSlash(event) {
  const isTyping = event.target instanceof Element && event.target.closest("input, textarea, select, dialog");
  const search = main.querySelector("input[type=search]");
  if (event.key !== "/" || event.ctrlKey || event.metaKey || isTyping || !(search instanceof HTMLElement)) return;
  event.preventDefault();
  search.focus();
}
