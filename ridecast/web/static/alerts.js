// Every open alert, those that touch most riders first, and their acknowledgement.

import { address, link } from "./address.js";
import { now } from "./clock.js";
import { byId, element, onAction, patch } from "./dom.js";
import { isWantedAlert } from "./filters.js";
import { counted, duration, hourAndMinute } from "./format.js";
import { room, routeName } from "./room.js";
import { put } from "./server.js";

const KINDS = new Map(
  Object.entries({ bunching: "Bunching", spacing: "Spacing", gap: "Gap", missing: "Missing", stalled: "Stalled", full: "Full", event: "Crowd", surge: "Surge" }),
);
const list = byId("alerts");

// Each alert's place at the last drawing.
let places = new Map();
let isPointedAt = false;

const kindName = (kind) => KINDS.get(kind) ?? kind;
const isOpen = (alert) => alert.acknowledged_at === null;

export const waitingAlerts = () => [...room.alerts.values()].filter((alert) => isOpen(alert) && isWantedAlert(alert));

function ranked(alerts) {
  alerts.sort((a, b) => isOpen(b) - isOpen(a) || b.riders_affected - a.riders_affected || !!b.place - !!a.place || a.expected_at - b.expected_at);
  // Nothing moves under the pointer, or a click would acknowledge the wrong alert.
  if (isPointedAt) alerts.sort((a, b) => (places.get(a.id) ?? places.size) - (places.get(b.id) ?? places.size));
  return alerts;
}

function subject(alert) {
  if (room.buses.has(alert.bus)) return { view: "bus", bus: alert.bus };
  if (alert.direction_id !== null) return { view: "route", route: alert.route_ids[0], direction: alert.direction_id };
  return alert.kind === "surge" && room.hasDemand ? { view: "demand" } : { view: "stop", stop: alert.stop_id };
}

export function alertCard(alert) {
  const name = alert.direction_id !== null && routeName({ ...alert, route_id: alert.route_ids[0] });
  const route = name && element("b", "route", name);
  const message = alert.message.startsWith(`Route ${name}: `) ? alert.message.slice(`Route ${name}: `.length) : alert.message;
  const riders = alert.riders_affected !== null && `${alert.riders_are_counted ? "" : "about "}${counted(alert.riders_affected, "rider")}`;
  const age = now() - alert.opened_at;
  const button = { "data-action": "acknowledge", "data-alert": alert.id, "aria-pressed": String(!isOpen(alert)) };
  const classes = `alert ${KINDS.has(alert.kind) ? `kind-${alert.kind}` : ""} ${isOpen(alert) ? "" : "acknowledged"}`;
  return element(
    "li",
    { class: classes, "data-key": alert.id },
    element("div", "head", route, element("span", "kind", kindName(alert.kind)), element("span", "riders", riders)),
    link(subject(alert), { class: "action" }, alert.action || message),
    element("div", "message", alert.action && message),
    element(
      "div",
      "foot",
      element("span", "age", age < 60 ? "New" : `Open ${duration(age)}`, alert.expected_at > now() + 60 && `, due ${hourAndMinute(alert.expected_at)}`),
      element("button", button, isOpen(alert) ? "Acknowledge" : `✓ Taken at ${hourAndMinute(alert.acknowledged_at)}`),
    ),
  );
}

export function showAlerts() {
  const wanted = [...room.alerts.values()].filter(isWantedAlert);
  const shown = ranked(wanted.filter((alert) => !address.kind || alert.kind === address.kind));
  const fresh = shown.filter((alert) => !places.has(alert.id) && now() - alert.opened_at < 60);
  if (fresh.length) byId("spoken").textContent = `${counted(fresh.length, "new alert")}. ${fresh[0].message}`;
  places = new Map(shown.map((alert, place) => [alert.id, place]));
  const kinds = [...new Set([...wanted.map((alert) => alert.kind), address.kind].filter(Boolean))].sort();
  const chip = (kind) =>
    link(
      { kind: address.kind === kind ? null : kind },
      { class: "chip", "data-key": kind, "aria-current": address.kind === kind && "true" },
      element("b", "", String(wanted.filter((alert) => alert.kind === kind).length)),
      kindName(kind),
    );
  const [waiting, hidden] = [shown.filter(isOpen).length, room.alerts.size - shown.length];
  patch(
    byId("alerts-head"),
    element("h2", "", "Alerts", element("small", "", shown.length > 0 && `${waiting} waiting${shown.length > waiting ? `, ${shown.length - waiting} taken` : ""}`)),
    element("div", "chips", (kinds.length > 1 || address.kind) && kinds.map(chip)),
    hidden > 0 && element("p", "quiet", `${hidden} hidden by filters. `, link({ routes: [], show: null, kind: null }, {}, "Show all")),
  );
  patch(list, shown.length ? shown.map(alertCard) : element("li", "empty", hidden ? "None for these filters." : "No open alerts."));
}

onAction("acknowledge", async ({ alert: id }) => {
  const alert = room.alerts.get(id);
  if (!alert) return;
  const given = { alert_id: id, opened_at: alert.opened_at, is_acknowledged: isOpen(alert) };
  // If this fails, so does the refresh, which says so. The button changes only once the server has it.
  await put("api/acknowledgements", { at: address.at }, given).catch(console.warn);
  document.dispatchEvent(new Event("sought"));
});

list.onpointerenter = (event) => (isPointedAt = event.pointerType === "mouse");
list.onpointerleave = () => (isPointedAt = false);
