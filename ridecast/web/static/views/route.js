// One route: its strips, one direction's time-distance chart, and its buses.

import { address, link } from "../address.js";
import { now } from "../clock.js";
import { delayInWords, headwayInWords, isRunning, loadInWords, stateInWords } from "../conditions.js";
import { element, empty, table } from "../dom.js";
import { byName } from "../format.js";
import { destination, room, routeName, stopNames } from "../room.js";
import { onStrip } from "../whereabouts.js";
import { chart } from "./chart.js";
import { PADDING_PX } from "./lines.js";
import { alertedBuses, busesByLine, strip, stripKey } from "./strip.js";

export const lastsS = 10;

const routeId = () => address.route ?? "";
const directions = () => [...room.lines.values()].filter((line) => line.route_id === routeId()).sort((a, b) => byName(a.id, b.id));
const chosenLine = () => directions().find((line) => line.direction_id === address.direction) ?? directions()[0];

export const wants = () => chosenLine() && { path: "api/runs", query: { route_id: routeId(), direction_id: chosenLine().direction_id } };

export const scene = () => (chosenLine() ? { subject: `route ${routeId()}`, routes: [routeId()] } : null);

const COLUMNS = [
  { title: "Bus", cell: (bus) => link({ view: "bus", bus: bus.id }, {}, element("b", "", bus.id)) },
  { title: "Next stop", class: "wide", cell: (bus) => [isRunning(bus) && link({ view: "stop", stop: bus.next_stop_id }, {}, bus.next_stop), element("small", "", ` ${stateInWords(bus)}`)] },
  { title: "Timetable", cell: (bus) => delayInWords(bus.delay_s) },
  { title: "Headway", cell: headwayInWords },
  { title: "Load", cell: loadInWords },
];

export function draw(runs, widthPx) {
  const line = chosenLine();
  if (!line) return [element("h2", "", `Route ${routeId()}`), empty("No bus has run on this route in the last hour.")];
  const [buses, alerted, width] = [busesByLine(), alertedBuses(), widthPx - PADDING_PX];
  const own = buses.get(line.id).toSorted((a, b) => (onStrip(b, now()) ?? -1) - (onStrip(a, now()) ?? -1));
  const way = (one) => link({ direction: one.direction_id }, { "aria-current": one === line && "true" }, destination(one) || `Direction ${one.direction_id}`);
  const stops = room.courses.get(line.course).stop_ids.map((stop, n) => element("li", "", link({ view: "stop", stop }, {}, stopNames(line)[n])));
  return [
    element("h2", "", `Route ${routeName(line)}`),
    stripKey(directions().flatMap((one) => buses.get(one.id))),
    directions().map((one) => strip(one, buses.get(one.id), alerted, width)),
    element("div", { class: "switch ways", "data-key": "ways" }, directions().map(way)),
    element("div", { "data-key": "chart" }, runs?.runs.length > 0 && chart(runs, width)),
    element("div", { class: "scroll", "data-key": "buses" }, own.length > 0 && table(COLUMNS, own, (bus) => ({ "data-key": bus.id }))),
    element("h3", { "data-key": "stops-title" }, "Stops"),
    element("ol", { class: "stops", "data-key": "stops" }, stops),
  ];
}
