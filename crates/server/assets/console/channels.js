// Where the org is told of alarms, and of what waits.

import { api } from "./api.js";
import { confirmDialog, formDialog, showOnce } from "./dialog.js";
import { changed } from "./feedback.js";
import { checkbox, input, textarea, variants } from "./fields.js";
import { capitalised, count } from "./format.js";
import { atLeast } from "./session.js";
import { table } from "./table.js";
import { button, tag, titled } from "./widgets.js";

/** @typedef {import("./api.js").Body<"POST /v1/channels">} NewChannel */

export async function channels() {
  /** @param {string} name */
  const test = (name) =>
    api("POST /v1/channels/{name}/test", { name }).then(() => changed("The test message was taken."));
  return table(await api("GET /v1/channels"), {
    label: "channels",
    columns: {
      Channel: (it) => titled(it.name, it.last_error),
      Type: (it) => capitalised(it.type),
      Gets: (it) => (it.alarms_only ? "Alarms" : "Alarms and requests"),
      Queue: (it) =>
        it.waiting ? tag(`${count(it.waiting)} waiting`, it.last_error ? "bad" : "warn") : tag("Empty", "good"),
    },
    name: (it) => it.name,
    actions: ({ name }) => [
      { label: "Send a test", run: () => test(name) },
      { label: "Remove", danger: true, run: () => remove(name) },
    ],
    empty: ["Nobody is notified", "Add Slack, Discord, Telegram, mail or a webhook, to hear of alarms and requests."],
    tools: button("Add a channel", add, "primary"),
  });
}

async function add() {
  const url = (label = "Webhook URL", hint = "") => input("url", label, { type: "url", required: true, hint });
  const mail = () => [
    input("from", "From", { required: true }),
    textarea("to", "To", { required: true, rows: 2, hint: "One address a line." }),
  ];
  /** @type {Parameters<typeof variants>[2]} */
  const types = {
    slack: ["Slack", url()],
    discord: ["Discord", url()],
    telegram: [
      "Telegram",
      input("token", "Bot token", { required: true }),
      input("chat", "Chat id", { required: true }),
    ],
    email: ["Mail", url("Mail server", "Such as smtps://user:password@host."), mail()],
    webhook: ["A signed webhook", url()],
  };
  if (atLeast("operator")) {
    types.program = [
      "A program that sends mail",
      textarea("command", "Program and arguments", { required: true, hint: "One a line." }),
      mail(),
    ];
  }
  let secret = "";
  await formDialog({
    title: "Add a channel",
    lead: "Its address and credentials are kept in the vault.",
    fields: [
      input("name", "Name", { required: true }),
      variants("type", "Type", types),
      checkbox("alarms_only", "Only alarms"),
      atLeast("operator") && checkbox("private_network", "It is on a private network"),
    ],
    submit: "Add",
    async run(form) {
      const texts = ["name", "type", "url", "token", "chat", "from"].map((name) => [name, form.optional(name)]);
      const lists = ["to", "command"].filter(form.optional).map((name) => [name, form.lines(name)]);
      const switches = ["alarms_only", "private_network"].map((name) => [name, form.checked(name)]);
      const channel = /** @type {NewChannel} */ (Object.fromEntries([...texts, ...lists, ...switches]));
      secret = (await api("POST /v1/channels", {}, channel)).secret ?? "";
    },
    done: "The channel is added.",
  });
  if (secret) await showOnce("The webhook's secret", { "Signing secret": secret });
}

/** @param {string} name */
const remove = (name) =>
  confirmDialog({
    title: `Remove ${name}?`,
    lead: "It gets no more alarms, and the messages that wait for it are dropped.",
    submit: "Remove",
    run: () => api("DELETE /v1/channels/{name}", { name }),
    done: "The channel is removed.",
  });
