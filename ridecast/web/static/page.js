// Asks the server for news, and draws the view that the address names.

import { address, amend } from "./address.js";
import { showAlerts } from "./alerts.js";
import { isLive, isPlaying, tick } from "./clock.js";
import { byId, empty, patch } from "./dom.js";
import { showFilters } from "./filters.js";
import { showClock, showHeader } from "./header.js";
import "./keys.js";
import { showMap } from "./map/map.js";
import { hasMap } from "./map/scene.js";
import { room, updateRoom } from "./room.js";
import "./search.js";
import { owedMs, request } from "./server.js";
import { showTimeline } from "./timeline.js";
import * as accuracy from "./views/accuracy.js";
import * as bus from "./views/bus.js";
import * as demand from "./views/demand.js";
import * as lines from "./views/lines.js";
import * as route from "./views/route.js";
import * as stop from "./views/stop.js";

const REFRESH_MS = 2000;
const PLAYING_MS = 1000;
const SETUP_MS = 30000;
const CLOCK_MS = 250;

// A view has `draw(detail, widthPx)`. It may have `wants()`, the request for its detail, which then
// `lastsS` seconds of the city's time, and `scene(detail)`, what the map should show.
const VIEWS = { lines, route, bus, stop, demand, accuracy, map: { draw: () => [], scene: lines.scene }, alerts: lines };

let detail = { key: "", clock: 0, answer: undefined };
let setupAt = -Infinity;
// The server's own replay, or a folder still being written, has a present worth showing.
let isFinished = null;
let drawnSubject = "";
let isWanted = false;
let wake = () => {};

function viewName() {
  if (Object.hasOwn(VIEWS, address.view) && (address.view !== "map" || hasMap())) return address.view;
  return room.hasDemand && !room.lines.size ? "demand" : "lines";
}

function draw() {
  const name = viewName();
  showHeader(name);
  if (!room.status) return;
  const view = VIEWS[name];
  const answer = detail.key === JSON.stringify(view.wants?.()) ? detail.answer : undefined;
  document.body.dataset.view = name;
  // Once open it stays so, or the page would jump as alerts come and go.
  if (room.alerts.size) document.body.classList.remove("has-no-alerts");
  showFilters();
  showAlerts();
  showMap(view.scene?.(answer) ?? null);
  showTimeline();
  const panel = byId("view");
  const subject = JSON.stringify([name, address.route, address.stop, address.bus]);
  if (subject !== drawnSubject) panel.scrollTop = 0;
  drawnSubject = subject;
  patch(panel, view.draw(answer, panel.clientWidth) ?? empty("Loading…"));
}

async function updateDetail(at) {
  const view = VIEWS[viewName()];
  const wanted = view.wants?.();
  const [key, clock] = [JSON.stringify(wanted), room.status.clock];
  if (!wanted || (key === detail.key && Math.abs(clock - detail.clock) < (view.lastsS ?? 0))) return;
  detail = { key, clock, answer: await request(wanted.path, { ...wanted.query, at }) };
}

async function refresh() {
  if (performance.now() - setupAt > (room.setup.timeline ? SETUP_MS : REFRESH_MS)) {
    room.setup = await request("page/setup");
    setupAt = performance.now();
  }
  const timeline = room.setup.timeline;
  if (isFinished === null) {
    const status = await request("api/status");
    isFinished = timeline !== null && !timeline.is_being_written && !status.is_replay && !isLive(status) && !status.problem;
  }
  if (isFinished && timeline && address.at === null) amend({ at: Math.round(timeline.busy_at) });
  if (!timeline && address.at !== null) amend({ at: null });
  const at = tick();
  await updateRoom(at);
  if (timeline?.is_being_written && at === null) timeline.end = Math.max(timeline.end, room.status.clock);
  await updateDetail(at);
}

function refreshNow() {
  isWanted = true;
  wake();
}

document.addEventListener("moved", () => (draw(), refreshNow()));
document.addEventListener("sought", () => (showTimeline(), refreshNow()));
document.addEventListener("redraw", draw);
document.addEventListener("visibilitychange", refreshNow);
window.addEventListener("resize", draw);
setInterval(() => room.status && isPlaying() && (showClock(), showTimeline()), CLOCK_MS);

for (;;) {
  isWanted = false;
  try {
    await refresh();
    room.fault = "";
  } catch (error) {
    console.warn(error);
    room.fault = error.message === "refused" ? error.cause : "Connection lost: this page is out of date. Trying again…";
  }
  try {
    draw();
  } catch (error) {
    // A page that stopped here would look live for ever.
    reportError(error);
    room.fault = "Part of this page could not be drawn, so it is out of date.";
    showHeader(viewName());
  }
  const pauseMs = Math.max(isPlaying() && room.status.is_replay ? PLAYING_MS : REFRESH_MS, owedMs());
  if (!isWanted) await new Promise((resolve) => setTimeout((wake = resolve), pauseMs));
}
