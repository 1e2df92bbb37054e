// Takes any request and journals it: JOURNAL DOWN. While the file DOWN exists, it answers 429.

import { once } from "node:events";
import { appendFileSync, existsSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

const [journal, down] = process.argv.slice(2);
const server = createServer(async (request, response) => {
  const entry = { path: request.url, headers: request.headers, body: await text(request) };
  appendFileSync(journal, `${JSON.stringify(entry)}\n`);
  response.writeHead(existsSync(down) ? 429 : 200, { "retry-after": "1" }).end("ok");
});
await once(server.listen(0, "127.0.0.1"), "listening");
console.log(`http://127.0.0.1:${server.address().port}`);
process.stdin.on("end", () => process.exit(0)).resume();
