// What can be wrong with a bus. Each has a word and a sign of its own, so that nothing rests on colour.

import { element } from "./dom.js";
import { duration, lateness, minutes, signedMinutes } from "./format.js";
import { room } from "./room.js";

// As in the service report.
const EARLY_S = 60;
const LATE_S = 300;
const GAP_SHARE = 2;
const SILENT_S = 300;
const PHASES = { waiting: "waiting to start", off_route: "off its route", finished: "at the end of its trip" };
const LEVELS = { seats: "all seated", standing: "some standing", crowded: "crowded" };

const headwayShare = (bus) => (bus.headway_s === null || !bus.usual_headway_s ? NaN : bus.headway_s / bus.usual_headway_s);

export const isRunning = (bus) => bus.course !== "";

export const punctuality = (delayS) => (delayS > LATE_S ? "late" : delayS < -EARLY_S ? "early" : "");

// `kinds` are the alerts that belong with it.
export const CONDITIONS = {
  late: { holds: (bus) => punctuality(bus.delay_s) === "late", kinds: [] },
  early: { holds: (bus) => punctuality(bus.delay_s) === "early", kinds: [] },
  bunched: { holds: (bus) => headwayShare(bus) < room.setup.bunched_share, kinds: ["bunching", "spacing"] },
  gap: { holds: (bus) => headwayShare(bus) >= GAP_SHARE, kinds: ["gap"], words: "after a gap" },
  crowded: { holds: (bus) => bus.level === "crowded", kinds: ["full"] },
  silent: { holds: (bus) => room.status.clock - bus.heard_at > SILENT_S, kinds: ["missing"] },
};

export const conditionsOf = (bus) => Object.keys(CONDITIONS).filter((name) => CONDITIONS[name].holds(bus));

export const spacing = (bus) => ["bunched", "gap"].find((name) => CONDITIONS[name].holds(bus)) ?? "";

export const shortDelay = (bus) => (bus.delay_s === null ? "" : signedMinutes(bus.delay_s));

export const shortHeadway = (bus) => (bus.headway_s === null ? "" : `↔${minutes(bus.headway_s)}`);

export const shortLoad = (bus) => (bus.load !== null ? String(bus.load) : bus.occupancy !== null ? `${Math.round(100 * bus.occupancy)}%` : "");

export const gauge = (level) => element("i", { class: `gauge ${level ?? ""}`, "aria-hidden": "true" });

export const delayInWords = (delayS) => delayS !== null && element("span", `flag ${punctuality(delayS)}`, lateness(delayS));

export function headwayInWords(bus) {
  if (bus.headway_s === null) return null;
  const usual = bus.usual_headway_s && element("small", "", ` usually ${minutes(bus.usual_headway_s)}`);
  return [element("span", `flag ${spacing(bus)}`, `${duration(bus.headway_s)} ${spacing(bus)}`.trim()), usual || null];
}

export function loadInWords({ load, level, occupancy = null }) {
  if (load === null) return occupancy === null ? null : [`${Math.round(100 * occupancy)}% `, element("small", "", "full now")];
  return element("span", "load", level && gauge(level), `${Math.round(load)} `, element("small", "", level ? `aboard, ${LEVELS[level]}` : "aboard"));
}

export function stateInWords(bus) {
  if (CONDITIONS.silent.holds(bus)) return `no report for ${duration(room.status.clock - bus.heard_at)}`;
  if (!isRunning(bus)) return PHASES[bus.phase] ?? "no prediction yet";
  return bus.phase === "off_route" ? PHASES.off_route : bus.line_call === null ? "on a branch" : "";
}

export function described(bus) {
  const parts = [
    `Bus ${bus.id}`,
    bus.delay_s !== null && lateness(bus.delay_s),
    bus.headway_s !== null && `${duration(bus.headway_s)} behind the bus in front`,
    spacing(bus),
    shortLoad(bus) && `load ${shortLoad(bus)}`,
    LEVELS[bus.level],
    stateInWords(bus),
    bus.next_stop && `next stop ${bus.next_stop}`,
  ];
  return parts.filter(Boolean).join(", ");
}
