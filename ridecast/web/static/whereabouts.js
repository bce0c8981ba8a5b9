// Where a bus is now: its last report, carried on along its road towards its predicted arrival.

import { nearest, placeOf, pointAt } from "./geometry.js";
import { cached, room } from "./room.js";

const OFF_ROAD_M = 120;
// A bus is never drawn at a stop that it has not been seen to reach.
const NEARLY_THERE = 0.9;
const CARRIED_ON_S = 45;

const lastKnown = cached((bus) => {
  const [course, reported] = [room.courses.get(bus.course), placeOf(bus)];
  if (!course || bus.call === null) return { position: null, reported };
  const found = reported && bus.phase !== "off_route" ? nearest(course, reported, bus.call - 2, bus.call) : null;
  if (found?.offM <= OFF_ROAD_M) return { position: found.position, since: bus.heard_at, lastsS: CARRIED_ON_S };
  return { position: Math.max(bus.call - 1, 0), since: bus.left_at, lastsS: Infinity, reported };
});

function position(bus, now) {
  const known = lastKnown(bus);
  if (known.position === null || known.position >= bus.call || bus.phase === "at_stop" || !(bus.due_at > known.since)) return known.position;
  const share = Math.min(Math.max(now - known.since, 0), known.lastsS) / (bus.due_at - known.since);
  return known.position + (bus.call - known.position) * Math.min(share, NEARLY_THERE);
}

// In stops along its line's strip, or null.
export function onStrip(bus, now) {
  if (bus.line_call === null) return bus.junction;
  return Math.max(bus.line_call - (bus.call === null ? 0.5 : bus.call - position(bus, now)), 0);
}

// A point with the `angle` of travel if that is known, or null.
export function onMap(bus, now) {
  const known = lastKnown(bus);
  return known.reported ?? (known.position === null ? null : pointAt(room.courses.get(bus.course), position(bus, now)));
}
