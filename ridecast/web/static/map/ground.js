// The layer that does not move: roads, stops, demand and the scale.

import { legsOf, placeOf, stopPlace } from "../geometry.js";
import { camera, isInView, metresAPixel, onScreen } from "./camera.js";
import { circle, font, haloed, paint } from "./pen.js";

const STOPS_FROM_M_A_PIXEL = 14;
const MOST_COURSES_NAMED = 16;

function roads(pen, courses, name, width) {
  pen.beginPath();
  for (const leg of courses.flatMap(legsOf)) {
    leg.map(onScreen).forEach(({ x, y }, n) => (n ? pen.lineTo(x, y) : pen.moveTo(x, y)));
  }
  paint(pen, null, name, width);
}

function stops(pen, courses) {
  const found = new Map();
  for (const course of courses) {
    course.stop_ids.forEach((stop, call) => {
      const isEnd = (call === 0 || call === course.stop_ids.length - 1) && courses.length <= MOST_COURSES_NAMED;
      const place = (isEnd || metresAPixel() < STOPS_FROM_M_A_PIXEL) && stopPlace(course, call);
      if (place && isInView(onScreen(place)) && (isEnd || !found.has(stop))) found.set(stop, { ...onScreen(place), stop, name: course.names[call], isEnd });
    });
  }
  for (const stop of found.values()) {
    circle(pen, stop, stop.isEnd ? 4.5 : 3);
    paint(pen, "page", "quiet", 1.5);
  }
  return [...found.values()].sort((a, b) => b.isEnd - a.isEnd);
}

function demand(pen, { stops: alightings, zones, segments }) {
  const largest = (items, size) => items.reduce((most, item) => Math.max(most, item[size]), 10);
  const mostRiders = largest(segments, "riders");
  pen.globalAlpha = 0.75;
  for (const { start, end, riders } of segments.filter((segment) => placeOf(segment.start) && placeOf(segment.end))) {
    pen.beginPath();
    [start, end].map(placeOf).map(onScreen).forEach(({ x, y }) => pen.lineTo(x, y));
    paint(pen, null, "bunched", 1 + (9 * riders) / mostRiders);
  }
  for (const places of [zones, alightings]) {
    const most = largest(places, "expected");
    for (const place of places.filter((one) => placeOf(one) && one.expected > 0)) {
      const [point, radius] = [onScreen(placeOf(place)), 2 + 12 * Math.sqrt(place.expected / most)];
      pen.beginPath();
      if (places === zones) pen.rect(point.x - radius, point.y - radius, 2 * radius, 2 * radius);
      else circle(pen, point, radius);
      paint(pen, places === zones ? null : "early", places === zones ? "late" : null, 2);
    }
  }
  pen.globalAlpha = 1;
}

function scale(pen) {
  const power = 10 ** Math.floor(Math.log10(metresAPixel() * 90));
  const metres = [5, 2, 1].map((n) => n * power).find((length) => length <= metresAPixel() * 90);
  pen.beginPath();
  pen.moveTo(12, 26);
  pen.lineTo(12 + metres / metresAPixel(), 26);
  paint(pen, null, "quiet", 2);
  pen.font = font();
  haloed(pen, metres >= 1000 ? `${metres / 1000} km` : `${metres} m`, 12, 15, "quiet");
}

// Gives the stops that can be clicked.
export function drawGround(pen, shown) {
  const isBusy = shown.courses.length > MOST_COURSES_NAMED && metresAPixel() > STOPS_FROM_M_A_PIXEL;
  roads(pen, shown.otherCourses, "edge", 1.5);
  roads(pen, shown.courses, isBusy ? "edge" : "road", isBusy ? 1.5 : 3);
  if (shown.demand) demand(pen, shown.demand);
  const found = stops(pen, shown.courses);
  scale(pen);
  return found;
}
