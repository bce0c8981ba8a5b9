// Where riders are expected: at stops, in zones and on the metro.

import { link } from "../address.js";
import { element, empty, table } from "../dom.js";
import { figure, hourAndMinute } from "../format.js";

const MOST_PLACES = 10;

export const lastsS = 60;

export const wants = () => ({ path: "page/demand" });

export const scene = (demand) => demand && { subject: "demand", demand };

const range = { title: "Likely", class: "number", cell: (place) => `${figure(place.low)}–${figure(place.high)}` };
const from = { title: "From", cell: (place) => hourAndMinute(place.start) };
const expected = (title) => ({ title, class: "number", cell: (place) => element("b", "", figure(Math.round(place.expected))) });

function ranking(title, places, size, columns) {
  const busiest = places.toSorted((a, b) => b[size] - a[size]).slice(0, MOST_PLACES);
  return busiest.length > 0 && [element("h3", "", title), table(columns, busiest)];
}

export function draw(demand) {
  if (!demand) return null;
  const stop = { title: "Stop", class: "wide", cell: (place) => link({ view: "stop", stop: place.stop_id }, {}, place.name) };
  const parts = [
    ranking("Riders getting off", demand.stops, "expected", [stop, from, expected("Riders"), range]),
    ranking("Pick-ups", demand.zones, "expected", [{ title: "Zone", class: "wide", cell: (zone) => zone.name }, from, expected("Pick-ups"), range]),
    ranking("Metro loads", demand.segments, "riders", [
      { title: "Line", cell: (segment) => element("b", "route", segment.route_id) },
      { title: "Between", class: "wide", cell: (segment) => `${segment.start.name} → ${segment.end.name}` },
      { title: "Riders", class: "number", cell: (segment) => element("b", "", figure(Math.round(segment.riders))) },
    ]),
  ];
  return [element("h2", "", "Demand", element("small", "", "the busiest places")), parts.some(Boolean) ? parts : empty("No demand is forecast.")];
}
