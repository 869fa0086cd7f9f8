// Building and updating elements. Text only ever goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// The setters leave equal values alone, which spares a layout and keeps a text selection.

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setAttribute(node, name, value) {
  if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
}

export function setBadge(node, text, tone) {
  setText(node, text);
  setAttribute(node, "data-tone", tone);
}

const shown = new WeakMap();

/** Give `parent` a child for each of `items`, which are plain data, unless it shows the same already. */
export function setList(parent, items, build) {
  const key = JSON.stringify(items);
  if (shown.get(parent) === key) return;
  shown.set(parent, key);
  parent.replaceChildren(...items.map(build));
}

/** An entry of a <dl>. */
export const term = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));

export const setTerms = (list, pairs) => setList(list, pairs, term);

export const setNotices = (list, notices) =>
  setList(list, notices, ({ tone, title, text }) =>
    html("li", { class: "notice", "data-tone": tone }, html("bdi", { class: "badge" }, title), " ", text));
