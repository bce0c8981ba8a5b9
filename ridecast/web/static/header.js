// The tabs, the clock, and whether what is shown can be trusted.

import { address, link } from "./address.js";
import { waitingAlerts } from "./alerts.js";
import { isLive, isPlaying, now } from "./clock.js";
import { byId, element, patch } from "./dom.js";
import { day, duration, localTime } from "./format.js";
import { hasMap } from "./map/scene.js";
import { room } from "./room.js";

const QUIET_AFTER_S = 15;

function freshness(status) {
  const age = duration(status.data_age_s);
  if (room.fault) return ["Out of date", "stale"];
  if (status.problem) return ["Not current", "stale"];
  if (!status.clock) return ["Waiting for records", ""];
  if (status.is_replay) return [isPlaying() ? "Replay" : "Replay, paused", "replay"];
  if (isLive(status)) return [`Live, ${age} old`, "live"];
  return status.quiet_for_s < QUIET_AFTER_S ? [`Not live: ${age} ago`, "replay"] : [`Nothing new for ${age}`, "stale"];
}

export function showClock() {
  patch(byId("date"), now() > 0 && day(now()));
  patch(byId("clock"), now() > 0 && localTime(now()).slice(11) + (room.status.timezone === "UTC" ? " UTC" : ""));
}

export function showHeader(view) {
  const status = room.status;
  const notice = room.fault || status?.problem || status?.warnings[0] || "";
  patch(byId("notice"), notice);
  document.body.classList.toggle("is-stale", Boolean(room.fault || status?.problem));
  if (!status) return;
  const [words, className] = freshness(status);
  Object.assign(byId("age"), { textContent: words, className: `pill ${className}`, title: status.timezone });
  showClock();
  const waiting = waitingAlerts().length;
  const tab = (name, ...title) => link({ view: name }, { "data-key": name, "aria-current": view === name && "page" }, ...title);
  patch(
    byId("tabs"),
    tab("alerts", "Alerts", waiting > 0 && element("b", "badge", String(waiting))),
    (room.lines.size > 0 || !room.hasDemand) && tab("lines", "Lines"),
    hasMap() && tab("map", "Map"),
    room.hasDemand && tab("demand", "Demand"),
    tab("accuracy", "Accuracy"),
  );
  document.title = `${waiting && address.at === null ? `(${waiting}) ` : ""}Ridecast`;
}
