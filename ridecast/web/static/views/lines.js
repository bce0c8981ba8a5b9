// Every line as a strip.

import { address, link } from "../address.js";
import { conditionsOf, isRunning } from "../conditions.js";
import { byId, element, empty, onAction, redraw } from "../dom.js";
import { hasCondition, isWantedRoute, meetsCondition } from "../filters.js";
import { byName, counted } from "../format.js";
import { room } from "../room.js";
import { alertedBuses, busesByLine, strip, stripKey } from "./strip.js";

export const PADDING_PX = 28;
const PAGE = 24;
// An order that changed with every report could not be worked.
const ORDER_LASTS_MS = 60000;
const ALERT_WEIGHT = 3;

let mostShown = PAGE;
let order = { places: new Map(), madeAt: -Infinity };

export const scene = () => ({ subject: "all" });

function byTrouble(lines, buses, alerted) {
  if (performance.now() - order.madeAt > ORDER_LASTS_MS && !(order.places.size && byId("view").matches(":hover, :has(:focus-visible)"))) {
    const trouble = (line) => buses.get(line.id).reduce((sum, bus) => sum + conditionsOf(bus).length + ALERT_WEIGHT * alerted.has(bus.id), 0);
    const scored = lines.map((line) => [line.id, trouble(line)]).sort((a, b) => b[1] - a[1]);
    order = { places: new Map(scored.map(([id], place) => [id, place])), madeAt: performance.now() };
  }
  return lines.sort((a, b) => (order.places.get(a.id) ?? order.places.size) - (order.places.get(b.id) ?? order.places.size));
}

export function draw(_, widthPx) {
  const [buses, alerted] = [busesByLine(), alertedBuses()];
  const all = [...room.lines.values()].filter((line) => buses.get(line.id).length || address.routes.includes(line.route_id));
  const lines = all.filter((line) => isWantedRoute(line.route_id) && (!hasCondition() || buses.get(line.id).some(meetsCondition)));
  if (!lines.length) {
    const isFiltered = all.length > 0;
    return empty(isFiltered ? "No line fits these filters. " : "No buses are running.", isFiltered && link({ routes: [], show: null }, {}, "Show all"));
  }
  lines.sort((a, b) => byName(a.name, b.name) || byName(a.id, b.id));
  const chosen = address.order ?? (lines.length > PAGE ? "trouble" : "route");
  if (chosen === "trouble") byTrouble(lines, buses, alerted);
  const choice = (name, words) => link({ order: name }, { "aria-current": chosen === name && "true" }, words);
  return [
    element("h2", "", "Lines", element("small", "", String(lines.length)), lines.length > 4 && element("span", "switch", choice("route", "By route"), choice("trouble", "Trouble first"))),
    stripKey([...room.buses.values()].filter(isRunning)),
    lines.slice(0, mostShown).map((line) => strip(line, buses.get(line.id), alerted, Math.max(widthPx - PADDING_PX, 200))),
    lines.length > mostShown && element("button", { class: "more", "data-action": "more-lines", "data-key": "more" }, `Show more: ${counted(lines.length - mostShown, "line")} left`),
  ];
}

function reorder() {
  order = { places: new Map(), madeAt: -Infinity };
}

document.addEventListener("moved", reorder);
onAction("more-lines", () => {
  mostShown += PAGE;
  redraw();
});
