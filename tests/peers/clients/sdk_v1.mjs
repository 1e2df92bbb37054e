// Drives an endpoint with version 1 of the official TypeScript SDK, which has only the legacy era.
import assert from "node:assert/strict";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import * as schemas from "@modelcontextprotocol/sdk/types.js";
import { DOCUMENT, answers, capabilities, checkEndpoint, checkVersion, textOf } from "./checks.mjs";
import { transport } from "./invocation.mjs";

const client = new Client({ name: "sdk-v1-driver", version: "1.0.0" }, { capabilities });
client.setRequestHandler(schemas.ElicitRequestSchema, answers.elicit);
client.setRequestHandler(schemas.CreateMessageRequestSchema, answers.sample);
client.setRequestHandler(schemas.ListRootsRequestSchema, answers.listRoots);

checkVersion(await connect());
await checkEndpoint(client, (params, options) => client.callTool(params, undefined, options));
await checkTask();
await checkSubscription();
await client.transport.terminateSession?.();
await client.close();
console.log("ok");

// This SDK tells only its transport which version was agreed.
async function connect() {
  const wire = transport(StreamableHTTPClientTransport, StdioClientTransport);
  const tell = wire.setProtocolVersion?.bind(wire);
  let version;
  wire.setProtocolVersion = (agreed) => {
    version = agreed;
    tell?.(agreed);
  };
  await client.connect(wire);
  return version;
}

async function checkTask() {
  const params = { name: "everything__simulate-research-query", arguments: { topic: "tides" } };
  const events = [];
  for await (const event of client.experimental.tasks.callToolStream(params)) {
    if (event.type === "error") throw event.error;
    events.push(event);
  }
  assert.equal(events[0].type, "taskCreated");
  assert.match(textOf(events.at(-1).result), /Research Report: tides/);
}

async function checkSubscription() {
  const updated = new Promise((resolve) => {
    client.setNotificationHandler(schemas.ResourceUpdatedNotificationSchema, resolve);
  });
  const toggle = () => client.callTool({ name: "everything__toggle-subscriber-updates", arguments: {} });
  await client.subscribeResource({ uri: DOCUMENT });
  assert.match(textOf(await toggle()), /Started/);
  assert.equal((await updated).params.uri, DOCUMENT);
  assert.match(textOf(await toggle()), /Stopped/);
  await client.unsubscribeResource({ uri: DOCUMENT });
}
