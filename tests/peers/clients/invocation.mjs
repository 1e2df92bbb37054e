// The command line that both TypeScript SDK drivers take.
import { parseArgs } from "node:util";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { era: { type: "string", default: "legacy" }, dir: { type: "string" }, url: { type: "string" } },
});
const [command, ...args] = positionals;

if (!["legacy", "modern"].includes(values.era) || !values.dir || !values.url === !command) {
  console.error("usage: DRIVER [--era legacy|modern] --dir DIR (--url URL | -- COMMAND ARGS...)");
  process.exit(2);
}

export const { era, dir } = values;

/** Builds the transport asked for from one SDK's two classes. */
export function transport(Http, Stdio) {
  if (command) return new Stdio({ command, args, env: process.env });
  const headers = process.env.TOKEN ? { authorization: `Bearer ${process.env.TOKEN}` } : {};
  return new Http(new URL(values.url), { requestInit: { headers } });
}
