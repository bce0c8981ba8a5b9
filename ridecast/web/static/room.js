// What the server has said: its tables, kept up to date from their changes.

import { request } from "./server.js";

export const room = {
  courses: new Map(),
  lines: new Map(),
  buses: new Map(),
  alerts: new Map(),
  status: null,
  hasDemand: false,
  setup: { timeline: null, label: "", tiles: {} },
  // Why the page is out of date, if it is.
  fault: "",
};

let tag = "";

export async function updateRoom(at) {
  const answer = await request("page/room", { since: tag, at });
  for (const [name, { fields, rows, removed }] of Object.entries(answer.tables)) {
    const held = room[name];
    if (answer.is_whole) held.clear();
    for (const id of removed) held.delete(id);
    for (const [id, cells] of Object.entries(rows)) {
      // Always a new object, so that what is cached by the row is worked out again.
      const row = { ...held.get(id), id };
      for (const [column, cell] of Object.entries(cells)) row[fields[column]] = cell;
      held.set(id, row);
    }
  }
  tag = answer.tag;
  Object.assign(room, { status: answer.status, hasDemand: answer.has_demand });
}

export const lineId = (of) => `${of.route_id}\n${of.direction_id}`;

export const lineOf = (of) => room.lines.get(lineId(of));

export const routeName = (of) => (lineOf(of)?.name ?? of.route_id) || "Unnamed route";

export const stopNames = (line) => room.courses.get(line.course).names;

export const destination = (line) => (line && stopNames(line).length ? `to ${stopNames(line).at(-1)}` : "");

// A function of a row, worked out once.
export function cached(work) {
  const results = new WeakMap();
  return (row) => {
    if (!results.has(row)) results.set(row, work(row));
    return results.get(row);
  };
}
