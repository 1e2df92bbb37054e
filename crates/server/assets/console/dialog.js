// Modal dialogs. The browser keeps the focus inside one, and gives it back when it closes.

import { fill, h, newId } from "./dom.js";
import { attempt, changed } from "./feedback.js";
import { Entered } from "./fields.js";
import { icon } from "./icons.js";
import { button, copyable } from "./widgets.js";

/** @import { Child } from "./dom.js" */

/**
 * @typedef {object} Form
 * @property {string} title
 * @property {Child} [lead]
 * @property {Child} [fields]
 * @property {string} submit The label of its button.
 * @property {(form: Entered) => unknown} run If it throws, the dialog says why and keeps what was entered.
 * @property {string} [done] Shown once it has run, and the page is then drawn anew.
 * @property {{ label: string, run: () => unknown, done?: string, danger?: boolean }} [other] In the place of Cancel.
 * @property {boolean} [danger]
 * @property {boolean} [wide]
 * @property {boolean} [readFirst] No field takes the focus, so that it opens at its top and Enter decides nothing.
 */

/** @param {Form} form @returns {Promise<boolean>} Whether it ran. */
export async function formDialog({ title, lead, fields, submit, run, done, other, danger, wide, readFirst }) {
  const problem = h("p.note.bad", { role: "alert", hidden: true });
  /** @type {{ done?: string } | undefined} */
  let outcome;

  /** @param {() => unknown} action @param {string} [done] @returns {Promise<void>} */
  function finish(action, done) {
    problem.hidden = true;
    const running = async () => {
      await action();
      outcome = { done };
      dialog.close();
    };
    return attempt(form, running, (message) => {
      problem.hidden = false;
      fill(problem, message);
    });
  }

  const second = other
    ? button(other.label, () => finish(other.run, other.done), other.danger ? "danger" : "")
    : button("Cancel", () => dialog.close());
  const first = h(danger ? "button.primary.destructive" : "button.primary", submit);
  const form = h("form", h("div.body", lead && h("p.lead", lead), fields), h("div.foot", problem, second, first));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    finish(() => run(new Entered(form)), done);
  });
  // Closing it half way would hide the outcome, which may be a value that is shown once.
  const { dialog, closed } = open(title, form, wide, () => form.ariaBusy !== "true");
  if (!readFirst) /** @type {HTMLElement | null} */ (form.querySelector("input, select, textarea"))?.focus();
  await closed;
  if (outcome?.done) changed(outcome.done);
  return Boolean(outcome);
}

/** For what destroys or takes away. @param {Form} form */
export const confirmDialog = (form) => formDialog({ danger: true, ...form });

/** @param {string} title @param {Child} content @param {{ wide?: boolean, tools?: Child }} [options] */
export function showDialog(title, content, { wide, tools } = {}) {
  const foot = h(
    "div.foot",
    tools,
    button("Done", () => shown.dialog.close(), "primary"),
  );
  const shown = open(title, h("div", h("div.body", content), foot), wide);
  return shown;
}

/** @param {string} title @param {Record<string, string>} values @param {string} [advice] */
export function showOnce(title, values, advice = "Copy it now. It is not shown again.") {
  const content = [h("p.note", advice), Object.entries(values).map(([label, value]) => copyable(label, value))];
  return showDialog(title, content).closed;
}

/** @param {string} title @param {HTMLElement} content @param {boolean} [wide] */
function open(title, content, wide, mayClose = () => true) {
  const heading = h("h2", { id: newId(), tabindex: -1 }, title);
  /** @type {() => unknown} */
  const onclick = () => mayClose() && dialog.close();
  const close = h("button.bare", { type: "button", "aria-label": "Close", onclick }, icon("close"));
  const dialog = h(
    wide ? "dialog.wide" : "dialog",
    { "aria-labelledby": heading.id },
    h("div.head", heading, close),
    content,
  );
  dialog.addEventListener("cancel", (event) => mayClose() || event.preventDefault());
  /** @type {Promise<void>} */
  const closed = new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.remove())));
  // Long content must scroll by keyboard too.
  content.querySelector(".body")?.setAttribute("tabindex", "0");
  document.body.append(dialog);
  dialog.showModal();
  heading.focus();
  return { dialog, closed };
}
