// The names of places. They are drawn with the buses, so that neither hides the other.

import { placeOf } from "../geometry.js";
import { metresAPixel, onScreen } from "./camera.js";
import { circle, claim, font, haloed, paint } from "./pen.js";

const NAMES_FROM_M_A_PIXEL = 8;
const MOST_NAMES = 60;

// The chosen stop, and crowds.
export function drawMarks(pen, shown, taken) {
  const marked = [...(shown.stop ? [[shown.stop, shown.stop.name, "text"]] : []), ...shown.crowds.map((crowd) => [crowd, `Crowd: ${crowd.place}`, "gap"])];
  pen.font = font(700);
  for (const [place, name, hue] of marked) {
    const point = onScreen(placeOf(place));
    circle(pen, point, 10);
    paint(pen, null, hue, 3);
    const box = claim(taken, point, pen.measureText(name).width, 16, 15);
    if (box) haloed(pen, name, box.x, box.y + 8, hue);
  }
}

export function drawNames(pen, found, taken) {
  const written = new Set();
  pen.font = font();
  for (const stop of found.filter(({ isEnd }) => isEnd || metresAPixel() < NAMES_FROM_M_A_PIXEL)) {
    const box = !written.has(stop.name) && written.size < MOST_NAMES && claim(taken, stop, pen.measureText(stop.name).width + 4, 16);
    if (!box) continue;
    written.add(stop.name);
    haloed(pen, stop.name, box.x + 2, box.y + 8, "quiet");
  }
}
