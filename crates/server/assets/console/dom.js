// The one way in which elements are made. A string is always text, and what would show as nothing is spelled out.

/** @typedef {Node | string | number | false | null | undefined | Children} Child */
/** @typedef {{ length: number, [index: number]: Child }} Children */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */
/**
 * @template {string} Tag
 * @typedef {Tag extends keyof HTMLElementTagNameMap ? HTMLElementTagNameMap[Tag] : HTMLElement} Named
 */

const HIDDEN = /((?:(?![ \n\t])[\p{Cc}\p{Cf}\p{Cs}\p{Z}\p{Default_Ignorable_Code_Point}\u2800])+)/gu;

/**
 * `h("a.button", { href }, "Open")`. Attributes are optional, and a function is a listener.
 * @template {string} Selector
 * @param {Selector} selector
 * @param {(Attributes | Child)[]} content
 * @returns {Selector extends `${infer Tag}.${string}` ? Named<Tag> : Named<Selector>}
 */
export function h(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  return /** @type {any} */ (build(document.createElement(tag), classes, content));
}

/** @param {string} selector @param {(Attributes | Child)[]} content */
export function svg(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, content);
}

/** @param {Element} parent @param {Child[]} children */
export function fill(parent, ...children) {
  parent.replaceChildren();
  append(parent, children);
}

/** For where no element can stand, such as an attribute. @param {string} text */
export const spelledOut = (text) => text.replace(HIDDEN, (run) => `[${codePoints(run)}]`);

/**
 * Redraws, and gives the focus back to the control that has the same name afterwards.
 * @param {HTMLElement} region @param {() => void} redraw
 */
export function keepingFocus(region, redraw) {
  const nameOf = (/** @type {Element} */ control) =>
    control.getAttribute("data-key") ?? control.getAttribute("aria-label") ?? control.textContent;
  const focused = document.activeElement;
  const wasInside = focused && region.contains(focused);
  redraw();
  if (!wasInside || focused.isConnected) return;
  const controls = [...region.querySelectorAll(focused.localName)];
  const heir = controls.find((control) => nameOf(control) === nameOf(focused)) ?? document.querySelector("h1");
  if (heir instanceof HTMLElement) heir.focus({ preventScroll: true });
}

let ids = 0;
export const newId = () => `id-${++ids}`;

/** @template {Element} E @param {E} element @param {string[]} classes @param {(Attributes | Child)[]} content */
function build(element, classes, [first, ...rest]) {
  if (classes.length) element.classList.add(...classes.filter(Boolean));
  const hasAttributes = first?.constructor === Object;
  for (const [name, value] of Object.entries(hasAttributes ? first : {})) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, String(value));
  }
  append(element, /** @type {Child} */ (hasAttributes ? rest : [first, rest]));
  return element;
}

/** @param {Element} parent @param {Child} child */
function append(parent, child) {
  if (child === false || child == null || child === "") return;
  if (child instanceof Node) return parent.append(child);
  if (Array.isArray(child)) return child.forEach((one) => append(parent, one));
  if (parent instanceof HTMLOptionElement) return parent.append(spelledOut(String(child)));
  for (const [index, run] of String(child).split(HIDDEN).entries()) {
    parent.append(index % 2 ? h("mark", { title: "Hidden characters" }, codePoints(run)) : run);
  }
}

/** @param {string} run */
function codePoints(run) {
  return [...run].map((one) => `U+${one.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0")}`).join(" ");
}
