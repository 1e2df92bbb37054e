// Which page stands at which address, and who is shown it.

import { account } from "./account.js";
import { activity } from "./activity.js";
import { agents } from "./agents.js";
import { capsulePage, capsules } from "./capsules.js";
import { channels } from "./channels.js";
import { clients } from "./clients.js";
import { commands } from "./commands.js";
import { connect } from "./connect.js";
import { evidence } from "./evidence.js";
import { grants } from "./grants.js";
import { inbox } from "./inbox.js";
import { keys } from "./keys.js";
import { overview } from "./overview.js";
import { people, roles } from "./people.js";
import { policy } from "./policy.js";
import { pathPolicies, projectPage, projectTokens, projects } from "./projects.js";
import { providers } from "./providers.js";
import { secrets } from "./secrets.js";
import { servers } from "./servers.js";
import { atLeast } from "./session.js";
import { limits, organisation } from "./settings.js";
import { tokens } from "./tokens.js";
import { tools } from "./tools.js";
import { empty } from "./widgets.js";

/** @import { Child } from "./dom.js" */
/** @import { Icon } from "./icons.js" */
/** @import { Rank } from "./session.js" */
/** @typedef {{ query: URLSearchParams, signal: AbortSignal }} Visit */
/** @typedef {(visit: Visit) => Promise<Child>} Draw */
/** @typedef {{ label: string, href: string, current?: boolean }} Link */
/** @typedef {{ title: string, lead?: string, parent?: Link, tabs: Link[], draw: Draw, live?: boolean }} Page */
/** @typedef {[path: string, draw: Draw, rank: Rank, label?: string]} Tab */
/** @typedef {{ group: string, title: string, icon: Icon, lead: string, tabs: Tab[], live?: boolean }} Section */

/** @type {Section[]} */
const SECTIONS = [
  {
    group: "",
    title: "Overview",
    icon: "overview",
    lead: "What agents are doing, and what waits for a decision.",
    tabs: [["overview", overview, "admin"]],
    live: true,
  },
  {
    group: "",
    title: "Inbox",
    icon: "inbox",
    lead: "Everything that waits for a person, oldest first.",
    tabs: [["inbox", inbox, "person"]],
  },
  {
    group: "",
    title: "Activity",
    icon: "activity",
    lead: "Every call and change, and why it was decided so.",
    tabs: [
      ["activity", activity, "admin", "Records"],
      ["evidence", evidence, "admin", "Evidence"],
    ],
  },
  {
    group: "Gateway",
    title: "Servers",
    icon: "server",
    lead: "What agents can reach, and on which terms.",
    tabs: [
      ["servers", servers, "admin", "Servers"],
      ["tools", tools, "admin", "Tools"],
      ["policy", policy, "admin", "Policy tester"],
      ["commands", commands, "admin", "Commands"],
    ],
  },
  {
    group: "Gateway",
    title: "Capsules",
    icon: "note",
    lead: "Notes that agents share, with who wrote each.",
    tabs: [["capsules", capsules, "person"]],
  },
  {
    group: "Gateway",
    title: "Connect a client",
    icon: "plug",
    lead: "Give your client one address, and no keys.",
    tabs: [["connect", connect, "person"]],
  },
  {
    group: "Vault",
    title: "Secrets",
    icon: "key",
    lead: "Values that servers and processes use, and models never see.",
    tabs: [["secrets", secrets, "admin"]],
  },
  {
    group: "Vault",
    title: "Projects",
    icon: "folder",
    lead: "Which secrets a process gets from narthex run.",
    tabs: [
      ["projects", projects, "admin", "Projects"],
      ["project-tokens", projectTokens, "admin", "Tokens"],
      ["path-policies", pathPolicies, "admin", "Path policies"],
    ],
  },
  {
    group: "Vault",
    title: "Agents",
    icon: "machine",
    lead: "Machines and CI jobs that are known by their keys.",
    tabs: [["agents", agents, "person"]],
  },
  {
    group: "Access",
    title: "People",
    icon: "people",
    lead: "Who can sign in, and what their agents may do.",
    tabs: [
      ["people", people, "admin", "People"],
      ["roles", roles, "admin", "Roles"],
    ],
  },
  {
    group: "Access",
    title: "Connections",
    icon: "link",
    lead: "The clients that act for people, and their credentials.",
    tabs: [
      ["grants", grants, "admin", "Grants"],
      ["clients", clients, "admin", "OAuth clients"],
      ["tokens", tokens, "admin", "Tokens"],
    ],
  },
  {
    group: "Access",
    title: "Settings",
    icon: "settings",
    lead: "What holds for the whole org.",
    tabs: [
      ["settings", organisation, "admin", "General"],
      ["limits", limits, "admin", "Limits"],
      ["notifications", channels, "admin", "Notifications"],
      ["sign-in", providers, "admin", "Sign-in"],
      ["keys", keys, "operator", "Keys"],
    ],
  },
  {
    group: "Access",
    title: "Your account",
    icon: "person",
    lead: "How you sign in, and what acts in your name.",
    tabs: [["account", account, "person"]],
  },
];

/** Those that this person can use. */
export function sections() {
  const allowed = SECTIONS.map((section) => ({ ...section, tabs: section.tabs.filter(([, , rank]) => atLeast(rank)) }));
  return allowed.filter(({ tabs }) => tabs.length);
}

/** The first part of an address, or for none the first page that this person has. @param {string} path */
export const firstPart = (path) => path.split(/[/?]/)[1] || sections()[0].tabs[0][0];

/** @param {string} path @returns {Page} */
export function resolve(path) {
  const [first, [, , name, part]] = [firstPart(path), path.split("/")];
  for (const { tabs, ...section } of sections()) {
    const found = tabs.find(([path]) => path === first);
    if (!found) continue;
    if (name && first === "capsules") return capsulePage(name, part);
    if (name && first === "projects") return projectPage(name);
    const links = tabs.map(([path, , , label = ""]) => ({ label, href: `#/${path}`, current: path === first }));
    return { ...section, tabs: links, draw: found[1] };
  }
  const draw = async () => empty("There is no such page for you", "Choose one from the menu.");
  return { title: "Not found", tabs: [], draw };
}
