// Adds a bearer token for clients that cannot send one, such as the conformance suite.
// Usage: TOKEN=... node relay.mjs TARGET_URL
import http from "node:http";
import { pipeline } from "node:stream";

const HOP_BY_HOP = ["connection", "keep-alive", "transfer-encoding"];

if (process.argv.length !== 3 || !process.env.TOKEN) {
  console.error("usage: TOKEN=... node relay.mjs TARGET_URL");
  process.exit(2);
}
const target = new URL(process.argv[2]);

const server = http.createServer((request, response) => {
  // Host and Origin pass unchanged: the target's own checks of them are under test.
  const headers = { ...endToEnd(request.headers), authorization: `Bearer ${process.env.TOKEN}` };
  const onward = http.request(target, { method: request.method, path: request.url, headers, agent: false });

  onward.on("response", (reply) => {
    response.writeHead(reply.statusCode, endToEnd(reply.headers)).flushHeaders();
    pipeline(reply, response, () => {});
  });
  onward.on("error", (error) => {
    if (!response.headersSent) response.writeHead(502).end(`${error.message}\n`);
  });
  // A closed stream is how a modern client cancels.
  response.on("close", () => onward.destroy());
  request.pipe(onward);
});

// Closing an idle connection would race with the client's next request on it.
server.keepAliveTimeout = 0;
server.listen(0, "127.0.0.1", () => {
  console.log(`http://127.0.0.1:${server.address().port}${target.pathname}${target.search}`);
});
process.stdin.on("end", () => process.exit(0)).resume();

function endToEnd(headers) {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !HOP_BY_HOP.includes(name)));
}
