// Serves the files of a directory over HTTPS, uncached: DIR, which also holds cert.pem and key.pem.
// `/moved/NAME` redirects to `/NAME`, and a file that is not there gets 403, as from a CDN.

import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:https";
import { basename, join } from "node:path";

const file = (name) => join(process.argv[2], basename(name));
const server = createServer({ cert: readFileSync(file("cert.pem")), key: readFileSync(file("key.pem")) }, ({ url }, response) => {
  if (url.startsWith("/moved/")) return response.writeHead(307, { location: `/${basename(url)}` }).end();
  if (!existsSync(file(url))) return response.writeHead(403).end();
  response.writeHead(200, { "cache-control": "no-cache" }).end(readFileSync(file(url)));
});
await once(server.listen(0, "127.0.0.1"), "listening");
console.log(`https://127.0.0.1:${server.address().port}`);
process.stdin.on("end", () => process.exit(0)).resume();
