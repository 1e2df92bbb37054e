// The commands that agents may run, and entries that widen them for a while.

import { api } from "./api.js";
import { confirmDialog, formDialog } from "./dialog.js";
import { h } from "./dom.js";
import { EFFECTS, LIFETIMES, input, select } from "./fields.js";
import { when } from "./format.js";
import { table } from "./table.js";
import { button, tag } from "./widgets.js";

export async function commands() {
  const [entries, settings] = await Promise.all([api("GET /v1/allowances"), api("GET /v1/settings")]);
  return [
    h("h2", "Allowed for a while"),
    table(entries, {
      label: "entries",
      columns: {
        Pattern: (it) => h("code", it.pattern),
        Effect: (it) => (it.effect ? tag(it.effect, "info") : tag("Its command is gone")),
        "Added by": (it) => it.added_by,
        Expires: (it) => when(it.expires_at),
      },
      name: (it) => it.pattern,
      actions: (it) => [{ label: "Remove", danger: true, run: () => remove(it) }],
      empty: ["No entries", "An entry lets agents give a configured command more arguments, until it expires."],
      tools: settings.commands.length > 0 && button("Allow a command", add, "primary"),
    }),
    h("h2", "Configured"),
    table(settings.commands, {
      label: "commands",
      columns: { Command: (line) => h("code", line) },
      empty: ["No commands", ["An operator adds one as ", h("code", "[commands.NAME]"), " in narthex.toml."]],
    }),
  ];
}

const add = () =>
  formDialog({
    title: "Allow a command",
    fields: [
      input("pattern", "Pattern", {
        required: true,
        placeholder: "git diff *",
        hint: "A command's name, then its arguments. * is any text.",
      }),
      select("effect", "Effect", [["", "That of the command"], ...EFFECTS]),
      select("ttl", "For", LIFETIMES, { value: 604_800 }),
    ],
    submit: "Allow",
    run: (form) =>
      api(
        "POST /v1/allowances",
        {},
        { pattern: form.text("pattern"), effect: form.optional("effect"), ttl_seconds: form.number("ttl") },
      ),
    done: "The entry is added.",
  });

/** @param {import("./api.js").Schemas["Allowance"]} entry */
const remove = ({ id, pattern }) =>
  confirmDialog({
    title: "Remove this entry?",
    lead: ["It no longer allows ", h("code", pattern), "."],
    submit: "Remove",
    run: () => api("DELETE /v1/allowances/{id}", { id }),
    done: "The entry is removed.",
  });
