// Drives an endpoint with version 2 of the official TypeScript SDK, in either era.
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { answers, capabilities, checkEndpoint, checkVersion } from "./checks.mjs";
import { era, transport } from "./invocation.mjs";

// "auto" rather than a pinned version, so that the endpoint has to pass the SDK's own probe.
const versionNegotiation = { mode: era === "modern" ? "auto" : "legacy" };
const client = new Client({ name: "sdk-v2-driver", version: "1.0.0" }, { capabilities, versionNegotiation });
client.setRequestHandler("elicitation/create", answers.elicit);
client.setRequestHandler("sampling/createMessage", answers.sample);
client.setRequestHandler("roots/list", answers.listRoots);

await client.connect(transport(StreamableHTTPClientTransport, StdioClientTransport));
checkVersion(client.getNegotiatedProtocolVersion());
await checkEndpoint(client, (params, options) => client.callTool(params, options));
await client.transport.terminateSession?.();
await client.close();
console.log("ok");
