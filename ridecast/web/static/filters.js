// The filters, which apply to lines, map and alerts alike, and the bar that sets them.

import { address, link } from "./address.js";
import { CONDITIONS, isRunning } from "./conditions.js";
import { byId, element, patch } from "./dom.js";
import { counted } from "./format.js";
import { areMine, myRoutes } from "./my_routes.js";
import { room } from "./room.js";

const condition = () => (Object.hasOwn(CONDITIONS, address.show) ? CONDITIONS[address.show] : null);

export const isWantedRoute = (routeId) => !address.routes.length || address.routes.includes(routeId);

export const meetsCondition = (bus) => condition()?.holds(bus) ?? true;

export const hasCondition = () => condition() !== null;

export function isWantedAlert(alert) {
  // One that names no route, such as a crowd, may concern anyone.
  if (alert.route_ids.length && !alert.route_ids.some(isWantedRoute)) return false;
  const bus = room.buses.get(alert.bus);
  return !condition() || condition().kinds.includes(alert.kind) || (bus !== undefined && meetsCondition(bus));
}

export function showFilters() {
  const buses = [...room.buses.values()].filter((bus) => isRunning(bus) && isWantedRoute(bus.route_id));
  const current = (isOn) => isOn && "true";
  const chip = ([name, { holds, words = name }]) => {
    const [count, isOn] = [buses.filter(holds).length, address.show === name];
    const attributes = { class: "chip", "data-key": name, "aria-current": current(isOn) };
    return (count > 0 || isOn) && link({ show: isOn ? null : name }, attributes, element("b", `flag ${name}`, count.toLocaleString("en")), words);
  };
  const isMine = areMine(address.routes);
  byId("filters").hidden = !room.lines.size && !address.routes.length && !hasCondition();
  patch(
    byId("filters"),
    element(
      "span",
      "switch",
      element("button", { "data-action": "all-routes", "aria-pressed": String(!address.routes.length) }, "All routes"),
      element("button", { "data-action": "my-routes", "aria-pressed": String(isMine) }, `My routes${myRoutes().length ? ` (${myRoutes().length})` : ""}`),
      address.routes.length > 0 && !isMine && element("button", { "data-action": "all-routes", "aria-pressed": "true" }, `Linked: ${counted(address.routes.length, "route")}`),
      element("button", { "data-action": "choose-routes" }, "Choose…"),
    ),
    link({ show: null }, { class: "chip", "data-key": "all", "aria-current": current(!hasCondition()) }, element("b", "", buses.length.toLocaleString("en")), buses.length === 1 ? "bus" : "buses"),
    Object.entries(CONDITIONS).map(chip),
    element("span", { class: "label", "data-key": "label" }, room.setup.label),
    element("button", { "data-action": "help", "data-key": "help", class: "plain" }, "Keys"),
  );
}
