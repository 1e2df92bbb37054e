// Projects, the secrets that each is granted, their tokens, and the policies that narrow them.

import { api } from "./api.js";
import { confirmDialog, formDialog } from "./dialog.js";
import { h } from "./dom.js";
import { LIFETIMES, checkbox, ifAny, input, select, textarea } from "./fields.js";
import { when } from "./format.js";
import { table } from "./table.js";
import { button, card, chips, empty, facts, state, titled } from "./widgets.js";

/** @typedef {import("./api.js").Schemas["Project"]} Project */

export async function projects() {
  return table(await api("GET /v1/projects"), {
    label: "projects",
    columns: {
      Project: (it) => titled(h("a", { href: `#/projects/${it.name}` }, it.name), `In ${it.namespace}`),
      State: (it) => state(it.state),
      Secrets: (it) => it.grants.filter((grant) => grant.state === "granted").length,
      Agents: (it) => chips(it.agents, "None"),
      Commands: (it) => chips(it.commands, "Any"),
    },
    empty: ["No projects yet", ["Add one, or let ", h("code", "narthex run --project NAME"), " ask for its secrets."]],
    tools: button("Add a project", add, "primary"),
  });
}

/** @param {string} name @returns {import("./routes.js").Page} */
export function projectPage(name) {
  async function draw() {
    const project = (await api("GET /v1/projects")).find((it) => it.name === name);
    return project
      ? [summary(project), h("h2", "Secrets"), granted(project)]
      : empty("There is no such project", "Choose one from the list.");
  }
  return { title: name, parent: { label: "Projects", href: "#/projects" }, tabs: [], draw };
}

export async function projectTokens() {
  /** @param {string} id */
  const revoke = (id) =>
    confirmDialog({
      title: "Revoke this token?",
      lead: "Its agent can get another for as long as the project is granted to it.",
      submit: "Revoke",
      run: () => api("DELETE /v1/project-tokens/{id}", { id }),
      done: "The token is revoked.",
    });
  return table(await api("GET /v1/project-tokens"), {
    label: "project tokens",
    columns: {
      Project: (it) => titled(it.project, it.id),
      Agent: (it) => it.agent,
      Expires: (it) => when(it.expires_at),
    },
    name: (it) => it.id,
    actions: (it) => [{ label: "Revoke", danger: true, run: () => revoke(it.id) }],
    empty: ["No token is in use", ["A machine gets one when it uses ", h("code", "narthex run"), "."]],
  });
}

export async function pathPolicies() {
  return table((await api("GET /v1/settings")).path_policies, {
    label: "path policies",
    columns: { Policy: (line) => h("code", line) },
    empty: [
      "No path policies",
      ["To narrow which paths an agent can be granted, add ", h("code", "[[delivery.policies]]"), " to narthex.toml."],
    ],
  });
}

/** @param {Project} project */
function summary(project) {
  const { name, namespace, agents, commands, hosts } = project;
  const edit = () =>
    formDialog({
      title: `Edit ${name}`,
      fields: terms(project),
      submit: "Save",
      run(form) {
        // Naming the agents takes from all others what they were granted, so they are named only if they changed.
        const moved = form.lines("agents").join() === agents.join() ? undefined : form.lines("agents");
        return api(
          "PUT /v1/projects/{name}",
          { name },
          { agents: moved, commands: form.lines("commands"), hosts: form.lines("hosts") },
        );
      },
      done: "The project is saved.",
    });
  const revoke = () =>
    confirmDialog({
      title: `Revoke ${name}?`,
      lead: "Its tokens end, and within seconds so does every process that has its secrets.",
      submit: "Revoke",
      run: () => api("DELETE /v1/projects/{name}", { name }),
      done: "The project is revoked.",
    });
  return card(
    {
      title: "Terms",
      tools: project.state === "active" && [button("Edit", edit), button("Revoke the project", revoke, "danger")],
    },
    facts({
      State: state(project.state),
      Namespace: namespace,
      Agents: chips(agents, "None"),
      Commands: chips(commands, "Any"),
      "Further hosts": chips(hosts, "None"),
    }),
  );
}

/** @param {Project} project */
function granted({ name, grants }) {
  const grant = () =>
    formDialog({
      title: "Grant a secret",
      fields: [
        input("path", "Path", { required: true, placeholder: "stripe/key" }),
        input("variable", "Variable", { placeholder: "STRIPE_KEY", hint: "With none, it is made from the path." }),
        select("ttl", "For", [["", "Until it is revoked"], ...LIFETIMES]),
        checkbox("file", "The variable names a file that holds the value"),
      ],
      submit: "Grant",
      run: (form) =>
        api(
          "POST /v1/projects/{name}/grants",
          { name },
          {
            path: form.text("path"),
            variable: form.optional("variable"),
            file: form.checked("file"),
            ttl_seconds: form.number("ttl"),
          },
        ),
      done: "The secret is granted.",
    });
  /** @param {string} id */
  const revoke = (id) =>
    confirmDialog({
      title: `Revoke ${id}?`,
      lead: "Every process that has it ends within seconds.",
      submit: "Revoke",
      run: () => api("DELETE /v1/projects/{name}/grants/{id}", { name, id }),
      done: "The grant is revoked.",
    });
  return table(grants, {
    label: "granted secrets",
    columns: {
      Variable: (it) => titled(it.variable, `${it.path}${it.file ? ", as a file" : ""}`),
      State: (it) => state(it.state),
      For: (it) => it.agent ?? "All its agents",
      "Decided by": (it) => it.decided_by,
      Expires: (it) => when(it.expires_at),
    },
    name: (it) => it.variable,
    actions: (it) => [it.state === "granted" && { label: "Revoke", danger: true, run: () => revoke(it.variable) }],
    empty: ["It has no secrets", "Grant one here, or approve its request in the inbox."],
    tools: button("Grant a secret", grant, "primary"),
  });
}

const add = () =>
  formDialog({
    title: "Add a project",
    fields: [
      input("name", "Name", { required: true }),
      input("namespace", "Namespace", { placeholder: "default" }),
      terms(),
    ],
    submit: "Add",
    run: (form) =>
      api(
        "POST /v1/projects",
        {},
        {
          name: form.text("name"),
          namespace: form.optional("namespace"),
          agents: ifAny(form.lines("agents")),
          commands: ifAny(form.lines("commands")),
          hosts: ifAny(form.lines("hosts")),
        },
      ),
    done: "The project is added.",
  });

/** @param {Project} [project] */
const terms = (project) => [
  textarea("agents", "Agents", {
    rows: 2,
    value: project?.agents.join("\n"),
    hint: "One a line. The server's own machine is local.",
  }),
  textarea("commands", "Commands", {
    rows: 2,
    value: project?.commands.join("\n"),
    hint: "One pattern a line. With none, it may run anything.",
  }),
  textarea("hosts", "Further hosts", {
    rows: 2,
    value: project?.hosts.join("\n"),
    hint: "Where the proxy lets it go, beside where its secrets are bound.",
  }),
];
