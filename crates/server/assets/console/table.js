// Every list: a search, pages, actions for each row, and what to do when there is nothing.

import { fill, h, keepingFocus, newId, spelledOut } from "./dom.js";
import { attempt, explained, toast } from "./feedback.js";
import { count } from "./format.js";
import { icon } from "./icons.js";
import { button, empty } from "./widgets.js";

/** @import { Child } from "./dom.js" */
/** @typedef {{ label: string, run: () => unknown, danger?: boolean }} Action */
/**
 * @template Row
 * @typedef {object} Layout
 * @property {string} label What it lists, in the plural.
 * @property {Record<string, (row: Row) => Child>} columns By title.
 * @property {(row: Row) => string} [name] Tells one row's buttons from another's.
 * @property {(row: Row) => string} [key] Where names repeat: the focus stays with it when the list is drawn anew.
 * @property {(row: Row) => (Action | false)[]} [actions] The first is a button, and the rest are in a menu.
 * @property {[title: string, advice: Child]} empty
 * @property {Child} [tools]
 */

export const PAGE = 25;
const PAGES_SEARCHED = 20;
const TYPING_PAUSE_MS = 250;

/**
 * Where each list stands, so that an action does not lose the search and the page.
 * @type {Map<string, { query: string, cursors: unknown[] }>}
 */
const places = new Map();

export const forgetPlaces = () => places.clear();

/** @template Row @param {Row[]} rows @param {Layout<Row>} layout */
export const table = (rows, layout) => liveTable(rows, layout).element;

/** One whose rows can be replaced while it is in use. @template Row @param {Row[]} rows @param {Layout<Row>} layout */
export function liveTable(rows, layout) {
  const { element, place, show } = frame(layout, draw, true);
  function draw() {
    const found = matching(rows, place.query);
    place.cursors.splice(Math.max(0, Math.ceil(found.length / PAGE) - 1));
    const start = place.cursors.length * PAGE;
    const end = Math.min(start + PAGE, found.length);
    const summary = `${count(start + 1)}–${count(end)} of ${count(found.length)}`;
    show(found.slice(start, end), end < found.length ? end : undefined, summary);
  }
  draw();
  /** @param {Row[]} latest */
  const update = (latest) => {
    rows = latest;
    draw();
  };
  return { element, update };
}

/**
 * One that the server pages.
 * @template Row, Cursor
 * @param {(cursor: Cursor | undefined, query: string) => Promise<{ rows: Row[], next?: Cursor | null }>} fetchPage
 * @param {Layout<Row> & { searchable?: boolean }} layout
 */
export async function remoteTable(fetchPage, layout) {
  let latest = 0;
  const redraw = () => draw().catch((error) => toast(explained(error), "bad"));
  const { element, place, show } = frame(layout, redraw, layout.searchable ?? false, TYPING_PAUSE_MS);
  async function draw() {
    const turn = ++latest;
    const { rows, next } = await fetchPage(
      /** @type {Cursor | undefined} */ (place.cursors.at(-1)),
      place.query.trim(),
    );
    if (turn === latest) show(rows, next ?? undefined, `Page ${place.cursors.length + 1}`);
  }
  await draw();
  return element;
}

/**
 * Gives a search to pages that the server cannot search, by reading some of them at each turn.
 * @template Row, Cursor
 * @param {(cursor: Cursor | undefined) => Promise<{ rows: Row[], next?: Cursor }>} fetchPage
 */
export function searched(fetchPage) {
  return async (/** @type {Cursor | undefined} */ next, /** @type {string} */ query) => {
    /** @type {Row[]} */
    const rows = [];
    for (let left = query ? PAGES_SEARCHED : 1; left > 0 && rows.length < PAGE; left--) {
      const page = await fetchPage(next);
      rows.push(...matching(page.rows, query));
      if ((next = page.next) === undefined) break;
    }
    return { rows, next };
  };
}

/** @template Row @param {Layout<Row>} layout @param {() => void} draw @param {boolean} searchable */
function frame(layout, draw, searchable, pause = 0) {
  const place = places.get(layout.label) ?? { query: "", cursors: [] };
  places.set(layout.label, place);
  const search = h("input", {
    type: "search",
    "aria-label": `Search ${layout.label}`,
    placeholder: "Search",
    value: place.query,
  });
  let timer = 0;
  search.addEventListener("input", () => {
    Object.assign(place, { query: search.value, cursors: [] });
    clearTimeout(timer);
    if (pause) timer = setTimeout(draw, pause);
    else draw();
  });
  const [content, pager] = [h("div"), h("div.pager")];
  const bar = h("div.bar", search, h("div.tools", layout.tools));
  const element = h("div.list", bar, content, pager);

  /** @param {string} label @param {boolean} possible @param {() => void} move */
  const turn = (label, possible, move) =>
    h("button", { type: "button", disabled: !possible, onclick: () => (move(), draw()) }, label);

  /** @param {Row[]} rows @param {unknown} next @param {string} summary */
  function show(rows, next, summary) {
    const [hasPrevious, hasNext] = [place.cursors.length > 0, next !== undefined];
    const nothing = () => {
      if (hasNext) return empty("Nothing so far", "Choose Next to look further back.");
      if (hasPrevious) return empty("That was all", "Choose Previous to go back.");
      return place.query ? empty("Nothing matches", "Try fewer or other words.") : empty(...layout.empty);
    };
    keepingFocus(element, () => {
      fill(content, rows.length ? grid(rows, layout) : nothing());
      const isBare = !rows.length && !place.query && !hasPrevious && search !== document.activeElement;
      search.hidden = !searchable || isBare;
      bar.hidden = search.hidden && !bar.querySelector("a, button");
      pager.hidden = !hasPrevious && !hasNext;
      fill(pager, h("span", summary), [
        turn("Previous", hasPrevious, () => place.cursors.pop()),
        turn("Next", hasNext, () => place.cursors.at(-1) === next || place.cursors.push(next)),
      ]);
    });
  }
  return { element, place, show };
}

/** @template Row @param {Row[]} rows @param {Layout<Row>} layout */
function grid(rows, { label, columns, actions, name, key = name }) {
  const titles = Object.keys(columns).map((title) => h("th", { scope: "col" }, title));
  const line = (/** @type {Row} */ row) =>
    h(
      "tr",
      Object.entries(columns).map(([title, cell]) => h("td", { "data-title": title }, cell(row))),
      actions &&
        h(
          "td.controls",
          controls(
            actions(row).filter((action) => !!action),
            spelledOut(name?.(row) ?? ""),
            key?.(row),
          ),
        ),
    );
  const head = h("tr", titles, actions && h("th", { scope: "col" }, h("span.unseen", "Actions")));
  return h("table", { "aria-label": label }, h("thead", head), h("tbody", rows.map(line)));
}

/** @param {Action[]} actions @param {string} name @param {string} [key] */
function controls([first, ...rest], name, key) {
  if (!first) return null;
  const main = button(first.label, first.run, first.danger ? "danger" : "");
  main.ariaLabel = `${first.label}: ${name}`;
  main.dataset.key = key;
  if (!rest.length) return h("div", main);
  const menu = h("div.menu", { id: newId(), popover: true });
  const more = h(
    "button.bare",
    { type: "button", popovertarget: menu.id, "aria-label": `More: ${name}` },
    icon("more"),
  );
  for (const { label, run, danger } of rest) {
    const onclick = () => {
      menu.hidePopover();
      more.focus();
      attempt(more, run);
    };
    menu.append(h(danger ? "button.danger" : "button", { type: "button", onclick }, label));
  }
  return h("div", main, more, menu);
}

/** @param {unknown} value @returns {string} */
const textOf = (value) =>
  typeof value === "object"
    ? Object.values(value ?? {})
        .map(textOf)
        .join(" ")
    : typeof value === "string"
      ? value
      : "";

/** @template Row @param {Row[]} rows @param {string} query */
function matching(rows, query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  const hasAll = (/** @type {string} */ text) => words.every((word) => text.includes(word));
  return words.length ? rows.filter((row) => hasAll(textOf(row).toLowerCase())) : rows;
}
