// One record of the audit log, and why it was decided so.

import { api, request } from "./api.js";
import { showDialog } from "./dialog.js";
import { fill, h } from "./dom.js";
import { attempt } from "./feedback.js";
import { clock, duration, size } from "./format.js";
import { explanation } from "./policy.js";
import { argumentList, button, download, facts, tag } from "./widgets.js";

/** @typedef {import("./api.js").Schemas["AuditRecord"]} AuditRecord */

/** @param {AuditRecord} record */
export function outcome({ kind, decision }) {
  if (kind === "security") return tag("Alarm", "bad");
  if (decision === "ask") return tag("Held", "warn");
  if (decision === "refuse") return tag("Refused", "bad");
  if (kind === "intent") return tag("Begun", "info");
  return kind === "success" ? tag("Passed", "good") : tag("Failed");
}

/** @param {AuditRecord} record */
export async function showRecord(record) {
  const { seq, tool, grounds, error, result, capsule } = record;
  const code = (/** @type {string | null | undefined} */ text) => text && h("code", text);
  const found = h("div.stack", { "aria-live": "polite" });
  /** @param {string} label @param {() => Promise<unknown>} action */
  const errand = (label, action) =>
    button(label, () => attempt(found, action, (message) => fill(found, h("p.note.bad", message))));

  async function explain() {
    const answer = await api("POST /v1/policy/explain", {}, { tool, arguments: record.arguments, grant: record.grant });
    fill(
      found,
      h("h3", "As things stand now"),
      h("p.quiet", "With the arguments as the log has them."),
      explanation(answer),
    );
    found.scrollIntoView({ block: "start" });
  }
  const saveProof = async () =>
    download(`record-${seq}.proof.json`, await (await request("GET /v1/audit/proofs/{seq}", { seq })).blob());

  const content = [
    h("div.verdict", outcome(record), h("p", error?.message ?? passedBecause(record))),
    facts({
      Reason: code(error?.class),
      "Decided by": await decider(record),
      Effect: grounds?.effect,
      "Flow rules": grounds?.flow,
      "Had read": grounds && `${grounds.has_read} data`,
      Person: record.user,
      Agent: [record.client, record.transport, record.source].filter(Boolean).join(" · "),
      Time: `${clock(record.time)}, for ${duration(record.duration_ms)}`,
      Spooled: record.spooled ? "It waited in an unprotected file while the vault was sealed." : undefined,
      Capsule: capsule && [capsule.name, capsule.uri].filter(Boolean).join(" · "),
    }),
    h("h3", "Arguments"),
    argumentList(record.arguments),
    h("h3", "For tracing it"),
    facts({
      Record: seq,
      Action: code(record.action),
      Grant: code(record.grant),
      Request: code(record.request_id),
      Approval: code(record.approval),
      Trace: code(record.trace_id),
      Result: result && [`${size(result.size)}, SHA-256 `, code(result.sha256)],
    }),
    found,
  ];
  const tools = [
    errand("Download proof", saveProof),
    record.action === "tools/call" && errand("Explain it now", explain),
  ];
  await showDialog(tool, content, { wide: true, tools }).closed;
}

/** @param {AuditRecord} record */
function passedBecause({ approval, action, kind }) {
  if (kind === "intent") return "It was permitted, and recorded before it ran.";
  if (approval) return "It ran because a person said yes.";
  return action.includes("/") ? "No rule or policy stood against it." : "The caller was allowed to do this.";
}

/** @param {AuditRecord} record */
async function decider({ approval }) {
  if (!approval) return undefined;
  const { records } = await api("GET /v1/activity", { approval });
  const answer = records.find(({ action, kind }) => action.startsWith("approval.") && kind === "success");
  if (!answer) return "Nobody has answered";
  return `${answer.user}, who ${answer.action === "approval.deny" ? "denied" : "approved"} it on ${clock(answer.time)}`;
}
