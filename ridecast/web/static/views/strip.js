// A line as a strip, with a tag for each bus: its number, load, minutes early or late, and headway.

import { address, link } from "../address.js";
import { now } from "../clock.js";
import { CONDITIONS, described, gauge, isRunning, punctuality, shortDelay, shortHeadway, shortLoad, spacing, stateInWords } from "../conditions.js";
import { element, svg } from "../dom.js";
import { meetsCondition } from "../filters.js";
import { counted } from "../format.js";
import { star } from "../my_routes.js";
import { destination, lineId, room, routeName, stopNames } from "../room.js";
import { onStrip } from "../whereabouts.js";

const TAG = { heightPx: 36, gapPx: 4, leastPx: 68, mostPx: 130, letterPx: 8.4 };
const STEM_PX = 14;
const MARGIN_PX = 8;
// Of the width, so that tags need not stray far from their buses.
const FULLEST_ROW = 0.9;

export function busesByLine() {
  const found = new Map([...room.lines.keys()].map((id) => [id, []]));
  for (const bus of room.buses.values()) found.get(lineId(bus))?.push(bus);
  return found;
}

export const alertedBuses = () => new Set([...room.alerts.values()].filter((alert) => alert.acknowledged_at === null).map((alert) => alert.bus));

// Left edges as near to the wanted centres as they can be without overlapping. Neighbours that touch move as one.
function spread(centres, pitch, width) {
  const groups = [];
  for (const centre of centres) {
    let group = { count: 1, sum: centre };
    const left = ({ count, sum }) => Math.max(Math.min(sum / count - (count * pitch) / 2, width - count * pitch), 0);
    while (groups.length && groups.at(-1).left + groups.at(-1).count * pitch > left(group)) {
      const before = groups.pop();
      group = { count: before.count + group.count, sum: before.sum + group.sum };
    }
    groups.push({ ...group, left: left(group) });
  }
  return groups.flatMap(({ left, count }) => Array.from({ length: count }, (_, n) => left + n * pitch));
}

function tag(bus, isAlerted, style) {
  const classes = ["bus", bus.id === address.bus && "chosen", isAlerted && "alerted", CONDITIONS.silent.holds(bus) && "silent", !meetsCondition(bus) && "dimmed", bus.line_call === null && "branch"];
  return link(
    { view: "bus", bus: bus.id },
    { class: classes.filter(Boolean).join(" "), "data-key": bus.id, style, "aria-label": described(bus), title: described(bus) },
    element("span", "", element("b", "number", bus.id), shortLoad(bus) && element("span", "load", bus.level && gauge(bus.level), shortLoad(bus))),
    element("span", "", element("span", `delay flag ${punctuality(bus.delay_s)}`, shortDelay(bus)), element("span", `headway flag ${spacing(bus)}`, shortHeadway(bus))),
  );
}

function track(line, buses, alerted, width) {
  const names = stopNames(line);
  const x = (position) => Math.round(MARGIN_PX + Math.min(position / Math.max(names.length - 1, 1), 1) * (width - 2 * MARGIN_PX));
  const placed = buses.map((bus) => ({ bus, position: onStrip(bus, now()) })).filter(({ position }) => position !== null);
  placed.sort((a, b) => a.position - b.position);
  const letters = Math.max(0, ...buses.map((bus) => bus.id.length + (shortLoad(bus) ? shortLoad(bus).length + 1.6 : 0)));
  const tagPx = Math.min(Math.max(Math.round(12 + letters * TAG.letterPx), TAG.leastPx), TAG.mostPx);
  const pitch = tagPx + TAG.gapPx;
  const rows = Math.max(Math.ceil(placed.length / Math.max(Math.floor((width * FULLEST_ROW) / pitch), 1)), 1);
  const above = Math.ceil(rows / 2);
  const rowPx = TAG.heightPx + TAG.gapPx;
  const y = above * rowPx + STEM_PX - TAG.gapPx;
  const height = y + (rows > 1 ? STEM_PX + (rows - above) * rowPx : MARGIN_PX);
  for (let row = 0; row < rows; row++) {
    const members = placed.filter((_, n) => n % rows === row);
    const lefts = spread(members.map(({ position }) => x(position)), pitch, width + TAG.gapPx);
    const top = row % 2 ? y + STEM_PX + (row >> 1) * rowPx : (above - 1 - (row >> 1)) * rowPx;
    members.forEach((member, n) => Object.assign(member, { left: Math.round(lefts[n]), top }));
  }
  const stems = placed.map(({ position, left, top }) => {
    const foot = Math.min(Math.max(x(position), left + MARGIN_PX), left + tagPx - MARGIN_PX);
    return `M${x(position)} ${y}L${foot} ${top < y ? top + TAG.heightPx : top}`;
  });
  const drawing = svg(
    "svg",
    { width, height, "aria-hidden": "true" },
    svg("path", { class: "rail", d: `M${x(0)} ${y}H${width - MARGIN_PX}` }),
    svg("path", { class: "ticks", d: names.map((_, n) => `M${x(n)} ${y - 4}v8`).join("") }),
    svg("path", { class: "stems", d: stems.join("") }),
    placed.map(({ bus, position }) => svg("path", { class: `marker ${spacing(bus) === "bunched" ? "bunched" : punctuality(bus.delay_s)}`, d: `M${x(position) - 5} ${y - 6}l12 6l-12 6z` })),
  );
  const tags = placed.map(({ bus, left, top }) => tag(bus, alerted.has(bus.id), `left:${left}px;top:${top}px;width:${tagPx}px`));
  return element("div", "strip", drawing, tags);
}

export function strip(line, buses, alerted, width) {
  const running = buses.filter(isRunning);
  const others = buses.filter((bus) => !isRunning(bus) || onStrip(bus, now()) === null);
  const named = (state) => element("span", "", `${state}:`, others.filter((bus) => stateInWords(bus) === state).map((bus) => [" ", link({ view: "bus", bus: bus.id }, {}, bus.id)]));
  const title = link({ view: "route", route: line.route_id, direction: line.direction_id }, { class: "name" }, element("b", "route", routeName(line)), destination(line));
  return element(
    "article",
    { class: "line", "data-key": line.id },
    element("h3", "", title, element("small", "", running.length ? counted(running.length, "bus", "buses") : "no bus running"), star(line)),
    running.length > 0 && track(line, running, alerted, width),
    others.length > 0 && element("p", "others", [...new Set(others.map(stateInWords))].map(named)),
  );
}

// It explains only what some bus shows.
export function stripKey(buses) {
  const has = (test) => buses.some(test);
  const item = (sample, words) => element("span", "", sample, ` ${words}`);
  const flag = (name, text) => element("span", `flag ${name}`, text);
  return element(
    "p",
    "key",
    has((bus) => bus.delay_s !== null) && [item(flag("late", "+6"), "min late"), item(flag("early", "−2"), "min early")],
    has((bus) => bus.headway_s !== null) && [item(flag("", "↔8"), "min headway"), item(flag("bunched", "↔1"), "bunched"), item(flag("gap", "↔20"), "gap")],
    has((bus) => bus.level !== null) && item([gauge("seats"), gauge("standing"), gauge("crowded")], "riders: seated, standing, crowded"),
    has((bus) => bus.load === null && bus.occupancy !== null) && item(flag("", "45%"), "full"),
    room.alerts.size > 0 && item(element("i", "alert-mark"), "alert"),
  );
}
