// Which part of the world the map shows, and the gestures that change it.

import { metresAUnit } from "../geometry.js";

const LEAST_SCALE = 2 ** 11;
const MOST_SCALE = 2 ** 26;
const MARGIN_PX = 30;
// Around a single place.
const NEIGHBOURHOOD_M = 3000;
const KEY_STEP_PX = 80;
const CLICK_WITHIN_PX = 5;

// `scale` is pixels across the world. `isMoved` says that the user has chosen this view.
export const camera = { x: 0.5, y: 0.5, scale: LEAST_SCALE, width: 0, height: 0, isMoved: false };

export const onScreen = (place) => ({ x: (place.x - camera.x) * camera.scale + camera.width / 2, y: (place.y - camera.y) * camera.scale + camera.height / 2 });

export const isInView = ({ x, y }) => x > -20 && y > -20 && x < camera.width + 20 && y < camera.height + 20;

export const metresAPixel = () => metresAUnit(camera.y) / camera.scale;

const bounded = (scale) => Math.min(Math.max(scale, LEAST_SCALE), MOST_SCALE);

export function bounds(places) {
  const edge = (pick, axis) => places.reduce((best, place) => pick(best, place[axis]), places[0][axis]);
  return { left: edge(Math.min, "x"), right: edge(Math.max, "x"), top: edge(Math.min, "y"), bottom: edge(Math.max, "y") };
}

export function fit(places) {
  const { left, right, top, bottom } = bounds(places);
  const least = NEIGHBOURHOOD_M / metresAUnit(top) / (places.length > 1 ? 4 : 1);
  const scale = Math.min((camera.width - 2 * MARGIN_PX) / Math.max(right - left, least), (camera.height - 2 * MARGIN_PX) / Math.max(bottom - top, least));
  Object.assign(camera, { x: (left + right) / 2, y: (top + bottom) / 2, scale: bounded(scale), isMoved: false });
}

function pan(dx, dy) {
  Object.assign(camera, { x: camera.x - dx / camera.scale, y: camera.y - dy / camera.scale, isMoved: true });
}

// The place under (x, y) stays there.
export function zoom(factor, x = camera.width / 2, y = camera.height / 2) {
  pan(camera.width / 2 - x, camera.height / 2 - y);
  camera.scale = bounded(camera.scale * factor);
  pan(x - camera.width / 2, y - camera.height / 2);
}

export function steer(canvas, onClick) {
  const pointers = new Map();
  let travelledPx = 0;
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    if (!pointers.size) travelledPx = 0;
    pointers.set(event.pointerId, { x: event.offsetX, y: event.offsetY });
  };
  canvas.onpointermove = (event) => {
    const [from, to] = [pointers.get(event.pointerId), { x: event.offsetX, y: event.offsetY }];
    if (!from) return;
    const other = [...pointers.values()].find((pointer) => pointer !== from);
    pointers.set(event.pointerId, to);
    travelledPx += Math.hypot(to.x - from.x, to.y - from.y);
    if (other) zoom(Math.hypot(to.x - other.x, to.y - other.y) / (Math.hypot(from.x - other.x, from.y - other.y) || 1), other.x, other.y);
    else if (travelledPx > CLICK_WITHIN_PX) pan(to.x - from.x, to.y - from.y);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onclick = (event) => travelledPx <= CLICK_WITHIN_PX && onClick(event.offsetX, event.offsetY);
  canvas.onwheel = (event) => {
    event.preventDefault();
    zoom(2 ** (-Math.sign(event.deltaY) * Math.min(Math.abs(event.deltaY) / (event.deltaMode ? 6 : 200), 1)), event.offsetX, event.offsetY);
  };
  canvas.onkeydown = (event) => {
    const way = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(way || factor)) return;
    event.preventDefault();
    if (way) pan(way[0] * KEY_STEP_PX, way[1] * KEY_STEP_PX);
    else zoom(factor);
  };
}
