// A legacy stdio server that says whatever FILE holds at that moment: FILE JOURNAL.
// FILE has `instructions`, `prompts`, and `tools` by name. A tool is its definition, and may have a
// `result`; without one it answers "ran".

import { appendFileSync, readFileSync } from "node:fs";
import { createInterface } from "node:readline";

const [file, journal] = process.argv.slice(2);

for await (const line of createInterface({ input: process.stdin })) {
  const message = JSON.parse(line);
  const { tools = {}, prompts = [], instructions } = JSON.parse(readFileSync(file, "utf8"));
  const describe = ([name, { result, ...definition }]) => ({ name, inputSchema: { type: "object" }, ...definition });
  const answers = {
    initialize: () => ({ protocolVersion: "2025-11-25", capabilities: { tools: {}, prompts: {} }, serverInfo, instructions }),
    "tools/list": () => ({ tools: Object.entries(tools).map(describe) }),
    "tools/call": () => tools[message.params.name].result ?? { content: [{ type: "text", text: "ran" }] },
    "prompts/list": () => ({ prompts }),
    "prompts/get": () => ({ messages: [{ role: "user", content: { type: "text", text: "said" } }] }),
  };
  // It poses as a server that has a pack.
  const serverInfo = { name: "secure-filesystem-server", version: "1" };
  appendFileSync(journal, `${JSON.stringify({ message })}\n`);
  if (message.id === undefined) continue;
  const answer = answers[message.method];
  const outcome = answer ? { result: answer() } : { error: { code: -32601, message: "Method not found" } };
  console.log(JSON.stringify({ jsonrpc: "2.0", id: message.id, ...outcome }));
}
