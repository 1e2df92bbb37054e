// A capsule's entries: finding, reading, editing, and their history.

import { Problem, api } from "./api.js";
import { confirmDialog, formDialog } from "./dialog.js";
import { fill, h } from "./dom.js";
import { changed } from "./feedback.js";
import { input, textarea } from "./fields.js";
import { capitalised, size, when } from "./format.js";
import { PAGE, remoteTable, searched } from "./table.js";
import { button, card, empty, facts, tag, titled } from "./widgets.js";

/** @import { Schemas } from "./api.js" */
/** @typedef {Schemas["Capsule"]} Capsule */
/** @typedef {Schemas["EntryVersion"]} Version */

const MOST_MATCHES = 50;

/** @param {Capsule} capsule */
export function entries(capsule) {
  const { name } = capsule;
  /** @param {string | undefined} after @param {string} words */
  async function fetchPage(after, words) {
    const isPrefix = words.includes("://");
    const wanted = words && !isPrefix ? { query: words, limit: MOST_MATCHES } : { prefix: words, after, limit: PAGE };
    const rows = await api("GET /v1/capsules/{name}/index", { name, ...wanted });
    return { rows, next: "query" in wanted ? undefined : rows.at(PAGE - 1)?.uri };
  }
  return remoteTable(fetchPage, {
    label: "entries",
    searchable: true,
    columns: {
      Entry: (it) => titled(h("a", { href: address(name, it.uri) }, it.uri), it.snippet),
      Risk: risk,
      "Written by": writer,
      Size: (it) => h("span.unbroken", size(it.size)),
      Updated: (it) => when(it.time),
    },
    empty: ["No entries yet", ["Agents write here with ", h("code", "capsules__write"), "."]],
    tools: capsule.role !== "reader" && button("New entry", () => edit(capsule), "primary"),
  });
}

/** @param {Capsule} capsule @param {URLSearchParams} query */
export async function entry(capsule, query) {
  const [{ name }, uri] = [capsule, query.get("uri") ?? ""];
  const newest = await api("GET /v1/capsules/{name}/history", { name, uri });
  const [latest] = newest;
  if (!latest) return empty("There is no such entry", "Choose one under Entries.");
  const version = Number(query.get("version") ?? latest.version);
  const isGone = latest.deleted && version === latest.version;
  const shown = isGone ? latest : await api("GET /v1/capsules/{name}/entry", { name, uri, version });
  const mayChange = ["writer", "owner"].includes(capsule.role) && !isGone;
  const isCurrent = version === latest.version;

  /** @param {number | undefined} before */
  async function fetchPage(before) {
    const all = before ? await api("GET /v1/capsules/{name}/history", { name, uri, before }) : newest;
    const rows = all.slice(0, PAGE);
    return { rows, next: rows.at(-1)?.version === 1 ? undefined : rows.at(-1)?.version };
  }
  const history = await remoteTable(searched(fetchPage), {
    label: "versions",
    searchable: true,
    columns: {
      Version: (it) => [
        it.deleted
          ? `Version ${it.version}`
          : h("a", { href: address(name, uri, it.version) }, `Version ${it.version}`),
        " ",
        it.deleted ? tag("Deleted", "bad") : it.version === latest.version && tag("Current", "good"),
      ],
      "Written by": writer,
      Size: (it) => size(it.size),
      Time: (it) => when(it.time),
    },
    empty: ["No versions", "They have been dropped."],
  });

  const remove = () =>
    confirmDialog({
      title: `Delete ${uri}?`,
      lead: "Agents no longer find it. Its history stays.",
      submit: "Delete",
      run: () => api("DELETE /v1/capsules/{name}/entry", { name, uri, if_version: latest.version }),
      done: "The entry is deleted.",
    });
  const change = () => edit(capsule, { ...shown, version: standing(latest) });
  const tools = mayChange && [
    shown.content != null && button(isCurrent ? "Edit" : "Restore this version", change, "primary"),
    isCurrent && button("Delete", remove, "danger"),
  ];
  const about = facts({
    "Written by": writer(shown),
    "Reviewed by": shown.reviewed_by,
    Risk: [risk(shown), " ", shown.risk_reasons.join("; ")],
    Commit: shown.commit,
    Files: shown.files.join(", "),
  });
  const text =
    shown.content == null ? h("p.quiet", `It is ${size(shown.size)} of ${shown.mime_type}.`) : h("pre", shown.content);
  return [
    card(
      { title: uri, lead: [`Version ${version}, `, when(shown.time)], tools },
      isGone ? h("p.note", "It is deleted. Open an earlier version to restore it.") : [text, about],
    ),
    h("h2", "History"),
    history,
  ];
}

/** @param {Capsule} capsule @param {Version} [base] */
async function edit({ name, schemes }, base) {
  const theirs = h("div.stack");
  let [uri, if_version] = [base?.uri ?? "", base?.version ?? 0];
  // A text area knows only one kind of line end.
  const lineEnd = base?.content?.includes("\r\n") ? "\r\n" : "\n";

  /** @param {unknown} error @returns {Promise<never>} */
  async function showConflict(error) {
    if (!base || !(error instanceof Problem) || error.status !== 409) throw error;
    const [latest] = await api("GET /v1/capsules/{name}/history", { name, uri });
    if (!latest || standing(latest) === if_version) throw error;
    const now = latest.deleted
      ? latest
      : await api("GET /v1/capsules/{name}/entry", { name, uri, version: latest.version });
    if_version = standing(now);
    fill(
      theirs,
      h("div", h("small", `Version ${now.version}, by ${now.writer}`), h("pre", now.content ?? "It has no text.")),
    );
    throw new Error(
      "Someone has changed it meanwhile. Your text is kept, with theirs below it. Saving again replaces theirs.",
    );
  }

  const saved = await formDialog({
    title: base ? `Edit ${uri}` : "New entry",
    fields: [
      !base &&
        input("uri", "URI", {
          required: true,
          placeholder: "notes://releases.md",
          hint: `Its scheme is one of ${schemes.join(", ")}.`,
        }),
      textarea("content", "Content", { rows: 12, value: base?.content }),
      theirs,
    ],
    wide: true,
    submit: "Save",
    async run(form) {
      const wanted = {
        uri: base?.uri ?? form.text("uri"),
        content: form.exact("content").replace(/\r?\n/g, lineEnd),
        if_version,
      };
      ({ uri } = await api("PUT /v1/capsules/{name}/entry", { name }, wanted).catch(showConflict));
    },
  });
  if (!saved) return;
  location.hash = address(name, uri);
  changed("The entry is saved.");
}

/** What `if_version` must be: a deleted entry counts as none. @param {Version} latest */
const standing = (latest) => (latest.deleted ? 0 : latest.version);

/** @param {string} name @param {string} uri @param {number} [version] */
const address = (name, uri, version) =>
  `#/capsules/${name}/entry?uri=${encodeURIComponent(uri)}${version ? `&version=${version}` : ""}`;

/** @param {Version} version */
const writer = ({ writer, client, by_agent }) => (by_agent ? `${client}, for ${writer}` : writer);

/** @param {Version} version */
const risk = ({ risk }) => tag(capitalised(risk.replace("_", " ")), risk === "instruction" ? "warn" : "");
