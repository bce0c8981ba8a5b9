// The map: keeps its two layers drawn, and opens what is clicked.

import { go } from "../address.js";
import { now } from "../clock.js";
import { byId, element, onAction, patch } from "../dom.js";
import { room } from "../room.js";
import { bounds, camera, fit, isInView, onScreen, steer, zoom } from "./camera.js";
import { drawGround } from "./ground.js";
import { cleared } from "./pen.js";
import { contents, extent } from "./scene.js";
import { drawTiles } from "./tiles.js";
import { drawTraffic } from "./traffic.js";

const FRAME_MS = 80;
// Moving buses may take about this share of the browser's time.
const BUSY_SHARE = 0.15;
const WIDE_RATIO = 1.9;
const HIT_PX = 14;
const [panel, canvas] = [byId("map-panel"), byId("map")];
const isCalm = matchMedia("(prefers-reduced-motion: reduce)");

let shown = null;
let fitted = {};
let drawn = { view: "", ground: "", now: 0, stops: [], buses: [], nextAt: 0 };

const groundKey = () => JSON.stringify([shown.framing, shown.courses.map(({ id }) => id), shown.otherCourses.length]);

function frame() {
  Object.assign(camera, { width: panel.clientWidth, height: panel.clientHeight });
  const space = `${camera.width} ${camera.height} ${shown.courses.length > 0}`;
  const isLeaving = shown.bus && !isInView(onScreen(shown.places[0]));
  if (shown.framing !== fitted.framing || (!camera.isMoved && (space !== fitted.space || isLeaving))) fit(shown.places);
  fitted = { framing: shown.framing, space };
}

function draw(hasNews) {
  if (!shown || !panel.clientWidth) return;
  frame();
  const [began, view] = [performance.now(), JSON.stringify(camera)];
  const isMoved = view !== drawn.view;
  if (!hasNews && !isMoved && (now() === drawn.now || began < drawn.nextAt || isCalm.matches)) return;
  if (isMoved || (hasNews && (groundKey() !== drawn.ground || shown.demand !== drawn.demand))) {
    const pen = cleared(byId("map-base"));
    if (room.setup.tiles.url) drawTiles(pen, room.setup.tiles.url, () => (drawn.view = ""));
    Object.assign(drawn, { stops: drawGround(pen, shown), view, ground: groundKey(), demand: shown.demand });
  }
  drawn.now = now();
  drawn.buses = drawTraffic(cleared(canvas), shown, drawn.stops, drawn.now);
  drawn.nextAt = began + Math.max((performance.now() - began) / BUSY_SHARE, FRAME_MS);
  canvas.dataset.buses = drawn.buses.length;
  if (hasNews || isMoved) showKey();
}

function showKey() {
  const item = (name, words) => element("span", "", element("i", `sample ${name}`), words);
  const { demand, buses } = shown;
  const items = demand
    ? [demand.stops.length > 0 && item("getting-off", "getting off"), demand.zones.length > 0 && item("zone", "pick-ups"), demand.segments.length > 0 && item("metro", "metro load")]
    : [
        buses.some((bus) => bus.delay_s !== null) && [element("span", "", element("b", "is-late", "▶"), " late"), element("span", "", element("b", "is-early", "▷"), " early")],
        item("may-bunch", "bunched"),
        drawn.buses.length > 0 && !drawn.buses.some(({ box }) => box) && element("span", "", "Zoom in for numbers"),
      ];
  patch(byId("map-key"), items);
}

// A scene with nothing to place, or none, makes the map give way.
export function showMap(scene) {
  shown = scene && contents(scene);
  if (shown) shown.places = extent(shown);
  if (!shown?.places.length) shown = null;
  panel.hidden = !shown;
  if (shown && shown.framing !== fitted.framing) {
    const { left, right, top, bottom } = bounds(shown.places);
    panel.classList.toggle("is-wide", right - left > WIDE_RATIO * (bottom - top));
  }
  patch(byId("map-credit"), room.setup.tiles.credit);
  draw(true);
}

function open(x, y) {
  const distance = (point) => Math.hypot(point.x - x, point.y - y);
  const nearest = (points) => points.filter((point) => distance(point) < HIT_PX).sort((a, b) => distance(a) - distance(b))[0];
  const hit = drawn.buses.find(({ box }) => box && x >= box.x && x <= box.x + box.width && y >= box.y && y <= box.y + box.height) ?? nearest([...drawn.buses, ...drawn.stops]);
  if (hit) go(hit.bus ? { view: "bus", bus: hit.bus.id } : { view: "stop", stop: hit.stop });
}

function animate() {
  draw(false);
  requestAnimationFrame(animate);
}

steer(canvas, open);
onAction("zoom", ({ by }) => zoom(2 ** Number(by)));
onAction("fit", () => fit(shown.places));
animate();
