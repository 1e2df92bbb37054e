// What stands around every page: the menu, the org, and notices that hold everywhere.

import { api } from "./api.js";
import { fill, h } from "./dom.js";
import { icon } from "./icons.js";
import { firstPart, sections } from "./routes.js";
import { atLeast, currentOrg, session, switchOrg } from "./session.js";
import { onWaiting } from "./waiting.js";

/** @param {HTMLElement} main */
export async function shell(main) {
  const brand = () =>
    h("a.brand", { href: "#/" }, h("img", { src: "/assets/icon.svg", alt: "", width: 26 }), "Narthex");
  const sidebar = h("aside.sidebar", { id: "sidebar" }, brand(), await orgChoice(), menu(), signOut());
  const toggle = h(
    "button.bare",
    { "aria-label": "Menu", "aria-controls": "sidebar", "aria-expanded": "false" },
    icon("menu"),
  );
  const unfold = (/** @type {boolean} */ open) =>
    (toggle.ariaExpanded = String(sidebar.classList.toggle("open", open)));
  toggle.addEventListener("click", () => unfold(toggle.ariaExpanded === "false"));
  sidebar.addEventListener("click", ({ target }) => target instanceof Element && target.closest("a") && unfold(false));
  addEventListener("hashchange", () => unfold(false));

  const skip = h("button.skip", { onclick: () => main.querySelector("h1")?.focus() }, "Skip to the page");
  const toInbox = h("a.button.bare", { href: "#/inbox" }, icon("inbox"), h("span.unseen", "Inbox"), badge());
  return [skip, h("header.top", toggle, brand(), toInbox), sidebar, h("div.content", notices(), main)];
}

function menu() {
  const entries = sections().map(({ group, title, icon: picture, tabs }) => ({
    group,
    paths: tabs.map(([path]) => path),
    link: h("a", { href: `#/${tabs[0][0]}` }, icon(picture), title, title === "Inbox" && badge()),
  }));
  const mark = () => {
    for (const { link, paths } of entries) link.ariaCurrent = paths.includes(firstPart(location.hash)) ? "page" : null;
  };
  addEventListener("hashchange", mark);
  mark();
  // A short menu needs no headings.
  const startsGroup = (/** @type {number} */ at) =>
    atLeast("admin") && at > 0 && entries[at - 1].group !== entries[at].group;
  return h(
    "nav",
    { "aria-label": "Main" },
    entries.map(({ group, link }, at) => [startsGroup(at) && h("p", group), link]),
  );
}

function badge() {
  const number = h("span.badge", { hidden: true });
  onWaiting(({ items }) => {
    number.hidden = !items.length;
    fill(number, items.length, h("span.unseen", " waiting"));
  });
  return number;
}

async function orgChoice() {
  const orgs = atLeast("operator") ? await api("GET /v1/orgs").catch(() => []) : [];
  if (orgs.length < 2 && !session.visiting) return null;
  const names = new Set([session.me.org, currentOrg(), ...orgs.map(({ name }) => name)]);
  const options = [...names].map((name) => h("option", { value: name, selected: name === currentOrg() }, name));
  const choice = h("select", { "aria-label": "Org" }, options);
  choice.addEventListener("change", () => switchOrg(choice.value));
  return choice;
}

function signOut() {
  const { name, role, org } = session.me;
  const csrf = h("input", { type: "hidden", name: "csrf" });
  // The token changes with each proof.
  const onsubmit = () => {
    csrf.value = session.me.csrf_token ?? "";
    sessionStorage.clear();
  };
  return h(
    "form.who",
    { method: "post", action: "/logout", onsubmit },
    csrf,
    h("div", h("b", name), h("small", `${role} in ${org}`)),
    h("button.bare", { "aria-label": "Sign out", title: "Sign out" }, icon("leave")),
  );
}

function notices() {
  const [standing, offline] = [h("div"), h("p.notice.warn", { hidden: true })];
  onWaiting(({ failure }) => {
    offline.hidden = !failure;
    if (offline.textContent !== failure) fill(offline, failure);
  });
  async function check() {
    const status = await api("GET /v1/status").catch(() => undefined);
    if (!status) return;
    const lines = [
      status.frozen && "This org is frozen: every agent is refused until an owner unfreezes it in Settings.",
      status.sealed && "The vault is sealed. Run narthex unseal on the server.",
      status.audit_failure && `Nothing runs, because the audit log cannot be written: ${status.audit_failure}`,
    ].filter((line) => typeof line === "string");
    if (standing.textContent !== lines.join(""))
      fill(
        standing,
        lines.map((line) => h("p.notice.bad", line)),
      );
  }
  if (atLeast("admin")) {
    for (const event of ["changed", "hashchange"]) addEventListener(event, check);
    setInterval(() => document.hidden || check(), 15_000);
    check();
  }
  const visiting = session.visiting && h("p.notice.info", `You are acting in the org ${session.visiting}.`);
  return h("div", { role: "status" }, visiting, standing, offline);
}
