// Places in Web Mercator, from 0 to 1 across the world, and courses as legs of such points.

import { cached } from "./room.js";

const UNITS_A_DEGREE = 100000;
const EQUATOR_M = 40075000;

export const projected = (lat, lon) => ({
  x: (lon + 180) / 360,
  y: 0.5 - Math.asinh(Math.tan((Math.max(Math.min(lat, 85), -85) * Math.PI) / 180)) / (2 * Math.PI),
});

export const placeOf = (thing) => (thing.lat === null || thing.lon === null ? null : projected(thing.lat, thing.lon));

export const metresAUnit = (y) => EQUATOR_M / Math.cosh((0.5 - y) * 2 * Math.PI);

// For each stop but the last, the points to the next, each with the distance `along` to it.
export const legsOf = cached((course) =>
  course.legs.map((steps) => {
    const points = [];
    for (let n = 0, lat = 0, lon = 0; n < steps.length; n += 2) {
      lat += steps[n];
      lon += steps[n + 1];
      const point = projected(lat / UNITS_A_DEGREE, lon / UNITS_A_DEGREE);
      const last = points.at(-1);
      points.push({ ...point, along: last ? last.along + Math.hypot(point.x - last.x, point.y - last.y) : 0 });
    }
    return points;
  }),
);

export const stopPlace = (course, call) => legsOf(course)[call]?.[0] ?? legsOf(course)[call - 1]?.at(-1) ?? null;

// `position` is in stops: 2.5 is half way along the third leg.
export function pointAt(course, position) {
  const legs = legsOf(course);
  const call = Math.min(Math.floor(position), legs.length - 1);
  const leg = legs[call];
  if (!leg?.length) return null;
  const along = (position - call) * leg.at(-1).along;
  const end = Math.max(leg.findIndex((point) => point.along >= along), 1);
  const [a, b] = [leg[end - 1], leg[end]];
  const share = (along - a.along) / (b.along - a.along || 1);
  return { x: a.x + share * (b.x - a.x), y: a.y + share * (b.y - a.y), angle: Math.atan2(b.y - a.y, b.x - a.x) };
}

// The nearest position on the legs from `first` to `last`, and how many metres off it the place is.
export function nearest(course, place, first, last) {
  let best = { position: null, offM: Infinity };
  for (let call = Math.max(first, 0); call <= last; call++) {
    const leg = legsOf(course)[call] ?? [];
    for (let n = 1; n < leg.length; n++) {
      const [a, b] = [leg[n - 1], leg[n]];
      const [dx, dy] = [b.x - a.x, b.y - a.y];
      const share = Math.min(Math.max(((place.x - a.x) * dx + (place.y - a.y) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      const offM = Math.hypot(a.x + share * dx - place.x, a.y + share * dy - place.y) * metresAUnit(place.y);
      if (offM < best.offM) best = { position: call + (a.along + share * (b.along - a.along)) / (leg.at(-1).along || 1), offM };
    }
  }
  return best;
}
