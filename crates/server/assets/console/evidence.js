// What an auditor needs: exports, checkpoints, and where the log is copied to.

import { api, request } from "./api.js";
import { fill, h } from "./dom.js";
import { changed } from "./feedback.js";
import { count, plural, span } from "./format.js";
import { atLeast, session } from "./session.js";
import { table } from "./table.js";
import { button, card, copyable, download, facts, tag, titled } from "./widgets.js";

export async function evidence() {
  const { key, retention_seconds, checkpoint, sinks } = await api("GET /v1/audit/status");
  const verdict = h("div", { role: "status" });

  async function verify() {
    fill(verdict, h("p.quiet", "Verifying…"));
    const { ok, records, first_bad, reason } = await api("GET /v1/audit/verify").finally(() => fill(verdict));
    const damage = `The log is damaged${first_bad == null ? "" : ` at record ${count(first_bad)}`}: ${reason}`;
    fill(verdict, ok ? h("p.note.good", `Intact: ${plural(records, "record")} verified.`) : h("p.note.bad", damage));
  }
  const sign = () => api("POST /v1/audit/checkpoints").then(() => changed("A checkpoint is signed."));

  return [
    card(
      {
        title: "Export",
        lead: [
          "Anyone can check an export offline, with the public key and ",
          h("code", "narthex audit verify FILE"),
          ".",
        ],
        tools: [exportLink("Download CSV", "csv"), exportLink("Download export")],
      },
      copyable("Public key", key),
    ),
    card(
      {
        title: "Checkpoint",
        lead: "A signature over every record so far. Kept elsewhere, it shows a log that was cut or rolled back.",
        tools: [atLeast("operator") && button("Verify the log", verify), button("Sign a checkpoint", sign)],
      },
      verdict,
      facts({
        Covers: checkpoint ? plural(checkpoint.size, "record") : "None is signed yet",
        "Records are kept": retention_seconds ? `For ${span(retention_seconds)}` : "Forever",
      }),
      checkpoint && copyable("Latest checkpoint", checkpoint.note),
    ),
    h("h2", "Anchors and streams"),
    table(sinks, {
      label: "anchors and streams",
      columns: {
        Name: (it) => titled(it.name, it.last_error),
        Gets: (it) => (it.role === "anchor" ? "Checkpoints" : "Records"),
        Kind: (it) => it.kind,
        State: (it) =>
          it.last_error
            ? tag("Failing", "bad")
            : it.behind
              ? tag(`${count(it.behind)} behind`, "warn")
              : tag("Up to date", "good"),
      },
      empty: [
        "The log is kept only here",
        "An operator can add a file, a git repository, syslog or a webhook in narthex.toml.",
      ],
    }),
  ];
}

/** A link streams to disk, but cannot name another org. @param {string} label @param {"csv"} [format] */
function exportLink(label, format) {
  const href = format ? `/v1/audit/export?format=${format}` : "/v1/audit/export";
  if (!session.visiting) return h("a.button", { href, download: true }, label);
  const name = `audit-${session.visiting}.${format ?? "jsonl"}`;
  return button(label, async () => download(name, await (await request("GET /v1/audit/export", { format })).blob()));
}
