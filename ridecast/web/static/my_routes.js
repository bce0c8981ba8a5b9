// The routes that this browser's dispatcher works, and the dialog that chooses them.

import { address, amend, go } from "./address.js";
import { byId, element, empty, onAction, patch, redraw } from "./dom.js";
import { byName } from "./format.js";
import { room } from "./room.js";

const STORED = "ridecast.my-routes";

let mine = { routes: [], isOn: false };
try {
  const stored = JSON.parse(localStorage.getItem(STORED));
  if (Array.isArray(stored?.routes)) mine = stored;
} catch {
  // Where storage is refused, the choice lasts until the page is closed.
}

function remember(changes) {
  mine = { ...mine, ...changes };
  try {
    localStorage.setItem(STORED, JSON.stringify(mine));
  } catch {
    // As above.
  }
}

export const myRoutes = () => mine.routes;

export const areMine = (routes) => routes.length > 0 && routes.length === mine.routes.length && routes.every((route) => mine.routes.includes(route));

function apply(isOn) {
  remember({ isOn });
  go({ routes: isOn ? mine.routes : [] });
}

export const toggleMyRoutes = () => (mine.routes.length ? apply(!areMine(address.routes)) : choose());

export function star(line) {
  const isMine = mine.routes.includes(line.route_id);
  const attributes = { class: "star plain", "data-action": "star", "data-route": JSON.stringify(line.route_id), "aria-pressed": String(isMine) };
  return element("button", { ...attributes, "aria-label": `${line.name} is one of my routes` }, isMine ? "★" : "☆");
}

function toggle(routeId, isApplied) {
  remember({ routes: mine.routes.includes(routeId) ? mine.routes.filter((route) => route !== routeId) : [...mine.routes, routeId] });
  if (isApplied) apply(true);
  else redraw();
}

function showChoices() {
  const names = new Map([...mine.routes.map((route) => [route, route]), ...[...room.lines.values()].map((line) => [line.route_id, line.name])]);
  const wanted = byId("chooser-search").value.trim().toLowerCase();
  const choices = [...names]
    .filter(([id, name]) => `${id} ${name}`.toLowerCase().includes(wanted))
    .sort((a, b) => byName(a[1], b[1]))
    .map(([id, name]) =>
      element("button", { "data-action": "choice", "data-route": JSON.stringify(id), "aria-pressed": String(mine.routes.includes(id)) }, name || "Unnamed route"),
    );
  patch(byId("choices"), choices.length ? choices : empty("No route matches."));
}

function choose() {
  showChoices();
  byId("chooser").showModal();
}

byId("chooser-search").oninput = showChoices;
onAction("choose-routes", choose);
onAction("all-routes", () => apply(false));
onAction("my-routes", () => (mine.routes.length ? apply(true) : choose()));
onAction("star", ({ route }) => toggle(JSON.parse(route), areMine(address.routes)));
onAction("choice", ({ route }) => {
  toggle(JSON.parse(route), true);
  showChoices();
});
// A link shows what its sender saw.
if (mine.isOn && !location.hash) amend({ routes: mine.routes });
