// The upstream servers, and adding and removing them.

import { api } from "./api.js";
import { confirmDialog, formDialog, showDialog } from "./dialog.js";
import { h } from "./dom.js";
import { changed } from "./feedback.js";
import { checkbox, input, textarea, variants } from "./fields.js";
import { atLeast } from "./session.js";
import { table } from "./table.js";
import { button, facts, row, state, tag, titled } from "./widgets.js";

/** @typedef {import("./api.js").Schemas["Server"]} Server */

export async function servers() {
  const reload = () => api("POST /v1/reload").then(() => changed("The configuration is reloaded."));
  return table(await api("GET /v1/servers"), {
    label: "servers",
    columns: {
      Server: (it) => titled(it.name, it.error ?? it.target),
      State: (it) => [state(it.state), withheld(it).length > 0 && tag(`${withheld(it).length} withheld`, "warn")],
      Tools: (it) =>
        h("a.unbroken", { href: `#/tools?server=${it.name}` }, it.tools == null ? "List them" : `${it.tools} listed`),
      Revision: (it) => it.revision && h("span.unbroken", it.revision),
    },
    name: (it) => it.name,
    actions: (it) => [
      { label: "Details", run: () => details(it) },
      atLeast("operator") && it.target !== "built in" && { label: "Remove", danger: true, run: () => remove(it) },
    ],
    empty: [
      "No servers yet",
      ["An operator adds one here, or brings in a client's with ", h("code", "narthex import"), "."],
    ],
    tools: atLeast("operator") && [button("Reload config", reload), button("Add a server", add, "primary")],
  });
}

/** @param {Server} server */
const withheld = (server) => Object.entries(server.withheld);

/** @param {Server} server */
function details(server) {
  const { name, target, revision, pid, error, output } = server;
  return showDialog(
    name,
    [
      error && h("p.note.bad", error),
      facts({ State: state(server.state), Runs: h("code", target), Revision: revision, Process: pid }),
      output.length > 0 && h("div", h("small", "The end of its output"), h("pre", output.join("\n"))),
      withheld(server).length > 0 && [
        h("h3", "Withheld tools"),
        h(
          "ul.rows",
          withheld(server).map(([tool, why]) => row(tool, why)),
        ),
      ],
    ],
    { wide: true },
  ).closed;
}

function add() {
  const hint = "One NAME=value a line. Write ${secret:PATH} for a value in the vault.";
  return formDialog({
    title: "Add a server",
    lead: "It is tried out first, and then written to narthex.toml.",
    fields: [
      input("name", "Name", { required: true, maxlength: 32 }),
      variants("transport", "It is", {
        url: [
          "A remote server",
          input("url", "URL", { type: "url", required: true, placeholder: "https://mcp.example.com/mcp" }),
          textarea("headers", "Headers", { hint }),
          checkbox("oauth", "Each person links their own account, with OAuth"),
          checkbox("private_network", "It is on a private network"),
        ],
        command: [
          "A program on Narthex's machine",
          input("command", "Program", { required: true, placeholder: "npx" }),
          textarea("args", "Arguments", { hint: "One a line. No shell is involved." }),
          textarea("variables", "Variables", { hint }),
        ],
      }),
    ],
    submit: "Add",
    run(form) {
      const named = (/** @type {string} */ field) =>
        form.text(field) ? Object.fromEntries(form.pairs(field)) : undefined;
      const definition = {
        url: form.optional("url"),
        headers: named("headers"),
        auth: form.checked("oauth") ? "oauth" : undefined,
        private_network: form.checked("private_network") || undefined,
        command: form.optional("command"),
        args: form.text("args") ? form.lines("args") : undefined,
        env: named("variables"),
      };
      return api("POST /v1/servers", {}, { name: form.text("name"), definition, probe: true });
    },
    done: "The server is added. Its tools ask until they have labels.",
  });
}

/** @param {Server} server */
const remove = ({ name }) =>
  confirmDialog({
    title: `Remove ${name}?`,
    lead: "Agents lose its tools at once. Its secrets stay in the vault.",
    submit: "Remove",
    run: () => api("DELETE /v1/servers/{name}", { name }),
    done: "The server is removed.",
  });
