// A moderation webhook that does as each result tells it to, and journals what it got: JOURNAL.

import { once } from "node:events";
import { appendFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

const server = createServer(async (request, response) => {
  const body = await text(request);
  appendFileSync(process.argv[2], `${JSON.stringify({ headers: request.headers, body: JSON.parse(body) })}\n`);
  const action = /please (\w+)/.exec(body)?.[1] ?? "pass";
  if (action === "hang") return;
  response.writeHead(action === "fail" ? 500 : 200);
  response.end(JSON.stringify({ action: action === "fail" ? "pass" : action, text: "cleaned", reason: "it is rude" }));
});
await once(server.listen(0, "127.0.0.1"), "listening");
console.log(`http://127.0.0.1:${server.address().port}/`);
process.stdin.on("end", () => process.exit(0)).resume();
