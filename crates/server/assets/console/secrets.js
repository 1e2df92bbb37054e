// Secrets and their versions. A value is fetched only when someone asks to see it, and is gone with its dialog.

import { api, request } from "./api.js";
import { confirmDialog, formDialog, showDialog } from "./dialog.js";
import { h } from "./dom.js";
import { checkbox, folded, input, select, textarea } from "./fields.js";
import { size, when } from "./format.js";
import { table } from "./table.js";
import { button, chips, copyable, download, tag, titled } from "./widgets.js";

/** @typedef {import("./api.js").Schemas["Secret"]} Secret */

/** @type {import("./routes.js").Draw} */
export async function secrets({ query }) {
  const [all, only] = [await api("GET /v1/secrets"), query.get("namespace") ?? ""];
  const namespaces = [...new Set([only, ...all.map(({ namespace }) => namespace)])].filter(Boolean).sort();
  const options = ["", ...namespaces].map((value) =>
    h("option", { value, selected: value === only }, value || "All namespaces"),
  );
  const choice = h("select", { "aria-label": "Namespace" }, options);
  choice.addEventListener("change", () => (location.hash = `#/secrets?namespace=${choice.value}`));
  return table(
    all.filter(({ namespace }) => !only || namespace === only),
    {
      label: "secrets",
      columns: {
        Path: (it) => titled(it.path, it.bound && `Only sent to ${it.bound.hosts?.join(", ")}`),
        Namespace: (it) => it.namespace,
        Type: (it) => [tag(it.type ?? "key-value"), it.honey && tag("Decoy", "warn"), it.plain && tag("Plain", "info")],
        "Used by": (it) => chips(it.used_by, "No server"),
        Updated: (it) => h("div", when(it.updated_at), h("small", `Version ${it.version}`)),
      },
      name: (it) => (it.namespace === "default" ? it.path : `${it.path} in ${it.namespace}`),
      actions: (it) => [
        { label: "Reveal", run: () => reveal(it) },
        { label: "New version", run: () => store(it.namespace, it) },
        { label: "Versions", run: () => versions(it) },
        { label: "Remove", danger: true, run: () => remove(it) },
      ],
      empty: [
        "No secrets yet",
        ["Add one, or bring in a whole file with ", h("code", "narthex secret import .env"), "."],
      ],
      tools: [namespaces.length > 0 && choice, button("Add a secret", () => store(only), "primary")],
    },
  );
}

/** @param {Secret} secret */
async function reveal({ path, namespace, version, honey }) {
  const lead = "It is a decoy. Reading it raises an alarm, though it revokes nobody.";
  if (honey && !(await confirmDialog({ title: `Reveal ${path}?`, lead, submit: "Reveal", run() {} }))) return;
  const bytes = await (await request("GET /v1/secrets/{path}", { path, namespace, version })).arrayBuffer();
  const text = asText(bytes);
  const content = [
    h("p.quiet", "The audit log has a record that you read this."),
    text === undefined
      ? h("p", `It is ${size(bytes.byteLength)} of binary data.`)
      : copyable(`Version ${version}`, text),
  ];
  const tools = text === undefined && button("Download", () => download(path.replaceAll("/", "-"), new Blob([bytes])));
  await showDialog(path, content, { tools }).closed;
}

/** @param {ArrayBuffer} bytes */
function asText(bytes) {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** @param {string} namespace @param {Secret} [last] */
function store(namespace, last) {
  const hosts = last?.bound?.hosts ?? [];
  return formDialog({
    title: last ? `New version of ${last.path}` : "Add a secret",
    fields: [
      !last && input("path", "Path", { required: true, placeholder: "stripe/key" }),
      textarea("value", "Value", { required: true }),
      !last &&
        input("namespace", "Namespace", {
          value: namespace,
          placeholder: "default",
          hint: "A new name makes a new one.",
        }),
      folded(
        "More options",
        select("type", "Type", ["key-value", "json", "template"], { value: last?.type }),
        textarea("hosts", "Bind it to hosts", {
          value: hosts.join("\n"),
          rows: 2,
          hint: "One a line. A process then gets only a placeholder.",
        }),
        checkbox("plain", "An ordinary setting, which is not masked", { checked: last?.plain }),
        !last && checkbox("honey", "A decoy", { hint: "Whoever asks for it or uses it is revoked." }),
      ),
    ],
    submit: "Store",
    run(form) {
      const wanted = form.lines("hosts");
      const binding = JSON.stringify(wanted.length ? { ...last?.bound, hosts: wanted } : null);
      const options = {
        path: last?.path ?? form.text("path"),
        namespace: last?.namespace ?? form.optional("namespace"),
        type: form.text("type"),
        plain: form.checked("plain"),
        honey: form.checked("honey"),
        bound: wanted.join() === hosts.join() ? undefined : binding,
      };
      return request("PUT /v1/secrets/{path}", options, new Blob([form.exact("value")]));
    },
    done: "The secret is stored.",
  });
}

/** @param {Secret} secret */
async function versions({ path, namespace, version: current }) {
  /** @param {number} version */
  const restore = (version) =>
    formDialog({
      title: `Restore version ${version}?`,
      lead: "It becomes the newest version, and the servers that use it restart.",
      submit: "Restore",
      run: () => api("POST /v1/secret-versions/{path}", { path, namespace, version }),
      done: "The version is restored.",
    }).then((ran) => ran && dialog.close());
  const list = table((await api("GET /v1/secret-versions/{path}", { path, namespace })).reverse(), {
    label: `versions of ${path}`,
    columns: {
      Version: (it) => [h("b", `Version ${it.version} `), it.version === current && tag("Current", "good")],
      Stored: (it) => when(it.updated_at),
    },
    name: (it) => `version ${it.version}`,
    actions: (it) => [
      { label: "Reveal", run: () => reveal(it) },
      it.version !== current && { label: "Restore", run: () => restore(it.version) },
    ],
    empty: ["No version can be read", "Store a new one."],
  });
  const { dialog } = showDialog(`Versions of ${path}`, list, { wide: true });
}

/** @param {Secret} secret */
const remove = ({ path, namespace, used_by }) =>
  confirmDialog({
    title: `Remove ${path}?`,
    lead: `Every version is erased for good.${used_by.length ? ` These servers need it: ${used_by.join(", ")}.` : ""}`,
    submit: "Remove",
    run: () => api("DELETE /v1/secrets/{path}", { path, namespace }),
    done: "The secret is removed.",
  });
