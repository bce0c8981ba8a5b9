// The stop board.

import { address, link } from "../address.js";
import { now } from "../clock.js";
import { delayInWords, loadInWords } from "../conditions.js";
import { element, empty, table } from "../dom.js";
import { duration, hourAndMinute, wait } from "../format.js";
import { lineId } from "../room.js";

const MOST_ARRIVALS = 20;
const WITHDRAWALS = { cancelled: "Cancelled", skipped: "Will not stop" };

export const wants = () => ({ path: `api/stops/${encodeURIComponent(address.stop)}/arrivals`, query: { limit: MOST_ARRIVALS } });

export function scene(stop) {
  if (!stop || stop.lat === null) return null;
  return { subject: `stop ${stop.stop_id}`, routes: [...new Set(stop.arrivals.map((arrival) => arrival.route_id))], stop };
}

// Rounded outwards, so that it is never narrower than the interval.
export const likely = (call) => `${hourAndMinute(call.arrival_low)}–${hourAndMinute(call.arrival_high + 59)}`;

function basis(row) {
  if (row.reason) return element("span", "mark withdrawn", WITHDRAWALS[row.reason]);
  if (!row.is_live) return element("span", "mark timetabled", "Timetable only");
  const bus = row.vehicle_id || row.trip_id_performed;
  return [link({ view: "bus", bus }, {}, `Bus ${bus}`), !row.has_started && element("small", "", " not yet started")];
}

const time = (row) => row.arrival_time ?? row.due_time;

const COLUMNS = [
  { title: "Route", cell: (row) => link({ view: "route", route: row.route_id, direction: row.direction_id }, { class: "route" }, row.route_name || "Unnamed") },
  { title: "To", class: "wide", cell: (row) => [element("span", "destination", row.is_last_stop ? "Ends here" : row.destination), element("div", "basis", basis(row))] },
  { title: "In", class: "number", cell: (row) => element("b", "wait", row.is_live ? wait(time(row) - now()) : hourAndMinute(time(row))) },
  { title: "Likely", cell: (row) => !row.reason && likely(row) },
  { title: "Headway", class: "number optional", cell: (row) => row.afterS !== undefined && duration(row.afterS) },
  { title: "Timetable", class: "optional", cell: (row) => row.scheduled_time && [hourAndMinute(row.scheduled_time), element("div", "basis", row.is_live && delayInWords(row.arrival_time - row.scheduled_time))] },
  { title: "Load", cell: (row) => !row.reason && loadInWords(row) },
];

export function draw(stop) {
  if (stop === undefined) return null;
  if (stop === null) return [element("h2", "", `Stop ${address.stop ?? ""}`), empty("The network has no such stop.")];
  const spaced = stop.arrivals.map((arrival, n) => {
    const before = stop.arrivals.slice(0, n).findLast((other) => lineId(other) === lineId(arrival));
    return { ...arrival, afterS: before && arrival.arrival_time - before.arrival_time };
  });
  const rows = [...spaced, ...stop.withdrawn].sort((a, b) => time(a) - time(b)).slice(0, MOST_ARRIVALS);
  const kind = (row) => ({ class: row.reason ? "withdrawn" : row.is_live ? "" : "timetabled" });
  return [
    element("h2", "", stop.name, element("small", "", `stop ${stop.stop_id}`)),
    rows.length ? element("div", "scroll board", table(COLUMNS, rows, kind)) : empty("No bus is expected here."),
    rows.length > 0 && element("p", "quiet", "Four buses in five should come within the likely times. Where no bus is known, a clock time stands in place of minutes."),
  ];
}
