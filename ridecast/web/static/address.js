// All that decides what is shown is in the address, so every view has a link.

import { element } from "./dom.js";

const NAMES = ["view", "route", "direction", "stop", "bus", "show", "kind", "order", "at"];
// These belong to one view, and go when another is opened.
const NO_SUBJECT = { route: null, direction: null, stop: null, bus: null };

export let address = parsed(location.hash);

function parsed(hash) {
  const query = new URLSearchParams(hash.slice(1));
  const at = Number(query.get("at"));
  const named = Object.fromEntries(NAMES.map((name) => [name, query.get(name)]));
  return { ...named, at: at > 0 && at < 2 ** 33 ? at : null, routes: query.getAll("routes") };
}

export function href(changes) {
  const wanted = { ...address, ...("view" in changes ? NO_SUBJECT : {}), ...changes };
  const pairs = NAMES.filter((name) => wanted[name] !== null).map((name) => [name, wanted[name]]);
  return `#${new URLSearchParams([...pairs, ...wanted.routes.map((route) => ["routes", route])])}`;
}

export const link = (changes, attributes, ...children) => element("a", { ...attributes, href: href(changes) }, ...children);

// Without a step in the browser's history.
export function amend(changes) {
  history.replaceState(null, "", href(changes));
  address = parsed(location.hash);
}

export function go(changes) {
  history.pushState(null, "", href(changes));
  address = parsed(location.hash);
  document.dispatchEvent(new Event("moved"));
}

window.addEventListener("hashchange", () => {
  address = parsed(location.hash);
  document.dispatchEvent(new Event("returned"));
  document.dispatchEvent(new Event("moved"));
});

document.addEventListener("click", (event) => {
  const target = event.target.closest("a[href^='#']");
  if (!target || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  // While it plays, the time in a link is already a little old.
  go({ ...parsed(target.getAttribute("href")), at: address.at });
});
