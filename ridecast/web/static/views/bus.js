// One bus: how it stands, its alerts, and the stops ahead of it.

import { address, link } from "../address.js";
import { alertCard } from "../alerts.js";
import { now } from "../clock.js";
import { delayInWords, headwayInWords, isRunning, loadInWords, stateInWords } from "../conditions.js";
import { element, empty, table } from "../dom.js";
import { duration, hourAndMinute, wait } from "../format.js";
import { destination, lineOf, room, routeName } from "../room.js";
import { PADDING_PX } from "./lines.js";
import { likely } from "./stop.js";
import { alertedBuses, busesByLine, strip } from "./strip.js";

export const wants = () => ({ path: `api/buses/${encodeURIComponent(address.bus)}/calls` });

export function scene() {
  const bus = room.buses.get(address.bus);
  return bus ? { subject: `bus ${bus.id}`, routes: [bus.route_id], bus: bus.id } : null;
}

const COLUMNS = [
  { title: "Stop", class: "wide", cell: (call) => link({ view: "stop", stop: call.stop_id }, {}, call.name) },
  { title: "In", class: "number", cell: (call) => element("b", "", wait(call.arrival_time - now())) },
  { title: "Likely", cell: likely },
  { title: "Timetable", cell: (call) => call.scheduled_time && hourAndMinute(call.scheduled_time), class: "optional" },
  { title: "Running", cell: (call) => call.scheduled_time && delayInWords(call.arrival_time - call.scheduled_time) },
  { title: "Headway", class: "number optional", cell: (call) => call.headway_s !== null && duration(call.headway_s) },
  { title: "Load", cell: loadInWords },
];

function facts(bus) {
  const fact = (name, value) => value && element("div", "", element("dt", "", name), element("dd", "", value));
  return element(
    "dl",
    "facts",
    fact("Timetable", delayInWords(bus.delay_s)),
    fact("Headway", headwayInWords(bus)),
    fact("Load", loadInWords(bus)),
    fact("Last report", `${duration(now() - bus.heard_at)} ago`),
    fact("State", stateInWords(bus)),
  );
}

export function draw(ahead, widthPx) {
  const bus = room.buses.get(address.bus);
  const line = bus && lineOf(bus);
  const alerts = [...room.alerts.values()].filter((alert) => alert.bus === address.bus);
  const isNextTrip = ahead && !(bus && isRunning(bus));
  return [
    element("h2", "", `Bus ${address.bus ?? ""}`, bus && element("small", "", `route ${routeName(bus)} ${destination(line)}, trip ${bus.trip_id}`)),
    bus ? facts(bus) : ahead === null && empty("This bus is not on the road."),
    element("ul", { class: "own-alerts", "data-key": "alerts" }, alerts.map(alertCard)),
    line && strip(line, busesByLine().get(line.id), alertedBuses(), widthPx - PADDING_PX),
    ahead && element("h3", { "data-key": "title" }, isNextTrip ? `Its next trip, on route ${routeName(ahead)}` : "Stops ahead"),
    ahead && element("div", { class: "scroll", "data-key": "calls" }, table(COLUMNS, ahead.calls)),
  ];
}
