// What the map holds for a scene: { subject, and any of routes, bus, stop, demand }.

import { address } from "../address.js";
import { now } from "../clock.js";
import { isWantedAlert, isWantedRoute, meetsCondition } from "../filters.js";
import { legsOf, placeOf } from "../geometry.js";
import { room } from "../room.js";
import { onMap } from "../whereabouts.js";

export const hasMap = () =>
  [...room.courses.values()].some((course) => course.legs.some((leg) => leg.length)) || [...room.buses.values()].some((bus) => bus.lat !== null);

export function contents(scene) {
  const isShown = (of) => !scene.demand && (scene.routes ? scene.routes.includes(of.route_id) : isWantedRoute(of.route_id));
  const buses = [...room.buses.values()].filter(isShown);
  const keys = new Set([...[...room.lines.values()].filter(isShown), ...buses].map((of) => of.course));
  const courses = [...room.courses.values()];
  return {
    ...scene,
    // The view is fitted again when this changes.
    framing: JSON.stringify([scene.subject, scene.routes ? [] : address.routes]),
    buses: scene.routes ? buses : buses.filter(meetsCondition),
    courses: courses.filter((course) => keys.has(course.id)),
    otherCourses: courses.filter((course) => !keys.has(course.id)),
    crowds: [...room.alerts.values()].filter((alert) => alert.lat !== null && isWantedAlert(alert)),
  };
}

// The places that must be in view.
export function extent(shown) {
  const bus = room.buses.get(shown.bus);
  const centre = shown.stop ? placeOf(shown.stop) : bus && onMap(bus, now());
  if (centre) return [centre];
  if (shown.demand) {
    const { stops, zones, segments } = shown.demand;
    return [...stops, ...zones, ...segments.flatMap(({ start, end }) => [start, end])].map(placeOf).filter(Boolean);
  }
  const roads = shown.courses.flatMap((course) => legsOf(course).flat());
  return roads.length ? roads : shown.buses.map((one) => onMap(one, now())).filter(Boolean);
}
