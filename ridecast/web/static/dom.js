// Building and updating elements. Text from feeds only ever becomes text nodes and attribute values.

export const byId = (id) => document.getElementById(id);

const isShown = (child) => child !== null && child !== undefined && child !== false && child !== "";

function filled(made, given, children) {
  for (const [name, value] of Object.entries(typeof given === "string" ? { class: given } : given)) {
    // The content security policy allows styles by this way only.
    if (name === "style") made.style.cssText = value;
    else if (isShown(value)) made.setAttribute(name, value);
  }
  made.append(...children.flat(Infinity).filter(isShown));
  return made;
}

// `given` is a class name, or attributes.
export const element = (tag, given, ...children) => filled(document.createElement(tag), given, children);

export const svg = (tag, given, ...children) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), given, children);

// Changes only what differs, so that focus, scrolling and a click under way survive. `data-key` names a child that may move.
export function patch(parent, ...children) {
  const wanted = children.flat(Infinity).filter(isShown).map((child) => (child instanceof Node ? child : new Text(child)));
  const keyOf = (node) => node.dataset?.key;
  const wantedKeys = new Set(wanted.map(keyOf));
  const keyed = new Map();
  for (const old of [...parent.childNodes]) {
    if (keyOf(old) === undefined) continue;
    if (wantedKeys.has(keyOf(old))) keyed.set(keyOf(old), old);
    else old.remove();
  }
  const focused = document.activeElement;
  let next = parent.firstChild;
  for (const node of wanted) {
    const isLike = next && keyOf(next) === undefined && next.nodeName === node.nodeName;
    const old = keyOf(node) === undefined ? isLike && next : keyed.get(keyOf(node));
    if (old && old === next) next = next.nextSibling;
    else parent.insertBefore(old || node, next);
    if (old) update(old, node);
  }
  while (next) {
    const after = next.nextSibling;
    next.remove();
    next = after;
  }
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
}

function update(old, node) {
  if (old.isEqualNode(node)) return;
  if (old instanceof Text) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  patch(old, [...node.childNodes]);
}

const actions = new Map();

// What a click on an element with that `data-action` does. It is given the element's data.
export const onAction = (name, act) => actions.set(name, act);

document.addEventListener("click", (event) => {
  const source = event.target.closest("[data-action]");
  if (source) actions.get(source.dataset.action)(source.dataset);
});

export const redraw = () => document.dispatchEvent(new Event("redraw"));

export const empty = (...text) => element("p", "empty", ...text);

// A column is { title, cell(row), class }. One with nothing in any row gives way.
export function table(columns, rows, attributes = () => ({})) {
  const cells = rows.map((row) => columns.map((column) => column.cell(row)));
  const kept = (items) => items.filter((_, n) => cells.some((row) => isShown(row[n])));
  const line = (row, n) => element("tr", attributes(row), kept(columns.map((column, c) => element("td", column.class ?? "", cells[n][c]))));
  const titles = kept(columns.map((column) => element("th", { class: column.class, scope: "col" }, column.title)));
  return element("table", "", element("thead", "", element("tr", "", titles)), element("tbody", "", rows.map(line)));
}
