// The layer that moves: each bus, labelled where there is room, those in trouble first.

import { conditionsOf, isRunning, punctuality, shortDelay, shortHeadway, shortLoad, spacing } from "../conditions.js";
import { onMap } from "../whereabouts.js";
import { camera, isInView, metresAPixel, onScreen } from "./camera.js";
import { drawMarks, drawNames } from "./names.js";
import { circle, claim, colour, font, paint } from "./pen.js";

// With more buses than fit at this many square pixels each, they are drawn small, with no labels.
const ROOM_FOR_A_LABEL = 3500;
const IDLE_LABELS_FROM_M_A_PIXEL = 20;
const SMALL_FROM_M_A_PIXEL = 50;
const LABEL_HEIGHT_PX = 17;
const GAUGE_PX = 12;
const BARS = { seats: 1, standing: 2, crowded: 3 };

function marker(pen, { bus, x, y, angle }, size) {
  const hue = punctuality(bus.delay_s);
  if (angle === undefined) circle(pen, { x, y }, size * 0.6);
  else {
    const [dx, dy] = [Math.cos(angle) * size, Math.sin(angle) * size];
    pen.beginPath();
    for (const [ahead, aside] of [[1.1, 0], [-0.8, 0.8], [-0.4, 0], [-0.8, -0.8]]) pen.lineTo(x + ahead * dx - aside * dy, y + ahead * dy + aside * dx);
    pen.closePath();
  }
  // An early bus is hollow, so that it differs from a late one in more than colour.
  if (hue === "early" || !isRunning(bus)) paint(pen, "page", hue || "quiet", size > 5 ? 2 : 1.2);
  else paint(pen, hue || (size > 5 ? "text" : "quiet"), size > 5 && "page");
  if (spacing(bus) === "bunched") {
    circle(pen, { x, y }, size * 1.45);
    paint(pen, null, "bunched", size > 5 ? 2 : 1);
  }
}

function label(pen, placed, taken, isChosen) {
  const { bus } = placed;
  const parts = [
    { text: bus.id.slice(0, 12), hue: "text" },
    { text: shortDelay(bus), hue: punctuality(bus.delay_s) || "quiet" },
    { text: shortHeadway(bus), hue: spacing(bus) || "quiet" },
    { text: shortLoad(bus), hue: bus.level === "crowded" ? "crowded" : "quiet", bars: BARS[bus.level] },
  ].filter(({ text }) => text);
  for (const part of parts) part.width = pen.measureText(part.text).width + 5 + (part.bars ? GAUGE_PX : 0);
  const box = claim(taken, placed, parts.reduce((sum, { width }) => sum + width, 4), LABEL_HEIGHT_PX, 12);
  if (!box) return null;
  pen.beginPath();
  pen.roundRect(box.x, box.y, box.width, box.height, 3);
  paint(pen, "raised", isChosen ? "text" : "edge");
  let x = box.x + 4;
  for (const { text, hue, bars = 0, width } of parts) {
    pen.fillStyle = colour(hue);
    for (let bar = 0; bars && bar < BARS.crowded; bar++) {
      const height = bar < bars ? 4 + 2.5 * bar : 1;
      pen.fillRect(x + 3.5 * bar, box.y + 13 - height, 2.5, height);
    }
    pen.fillText(text, x + (bars ? GAUGE_PX : 0), box.y + 9);
    x += width;
  }
  return box;
}

// Gives the buses in view, each with its label's `box` if it has one.
export function drawTraffic(pen, shown, stops, now) {
  const placed = shown.buses.flatMap((bus) => {
    const place = onMap(bus, now);
    const point = place && onScreen(place);
    return point && isInView(point) ? [{ ...point, angle: place.angle, bus, rank: bus.id === shown.bus ? 99 : 2 * conditionsOf(bus).length + isRunning(bus) }] : [];
  });
  placed.sort((a, b) => a.rank - b.rank);
  const isCrowded = placed.length > (camera.width * camera.height) / ROOM_FOR_A_LABEL;
  const size = isCrowded ? (metresAPixel() > SMALL_FROM_M_A_PIXEL ? 2.5 : 4.5) : metresAPixel() > SMALL_FROM_M_A_PIXEL ? 6 : 8;
  pen.fillStyle = colour("road");
  for (const one of placed) {
    // In a crowd, a bus with nothing wrong is a speck, so that trouble shows.
    if (isCrowded && one.rank <= 1) pen.fillRect(one.x - size / 3, one.y - size / 3, size / 1.5, size / 1.5);
    else marker(pen, one, one.bus.id === shown.bus ? 11 : size);
  }
  const controls = [{ x: camera.width - 56, y: 0, width: 56, height: 120 }, { x: 0, y: 0, width: 110, height: 32 }, { x: 0, y: camera.height - 28, width: 300, height: 28 }];
  const taken = [...controls];
  drawMarks(pen, shown, taken);
  if (isCrowded) return placed;
  taken.push(...placed.map(({ x, y }) => ({ x: x - 6, y: y - 6, width: 12, height: 12 })));
  pen.font = font(600);
  for (const one of placed.toReversed()) {
    if (one.rank > 0 || metresAPixel() < IDLE_LABELS_FROM_M_A_PIXEL) one.box = label(pen, one, taken, one.bus.id === shown.bus);
  }
  drawNames(pen, stops, taken);
  return placed;
}
