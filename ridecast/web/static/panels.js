// The header, the alerts, the line strips and the accuracy table.

import { destination, duration, element, figure, hourAndMinute, lineKey, lineName, localTime } from "./format.js";

const LIVE_WITHIN_S = 120;
const QUIET_AFTER_S = 15;
const MOST_LINES = 60;
const MOST_ALERTS = 50;
const BUS_WIDTH_PX = 40;
const KINDS = { bunching: "Bunching", event: "Crowd gathering", surge: "Demand surge" };

const fill = (id, children, ifEmpty) =>
  document.getElementById(id).replaceChildren(...(children.length ? children : [element("p", "empty", ifEmpty)]));

export function showAge(text, className) {
  Object.assign(document.getElementById("age"), { textContent: text, className: `pill ${className}` });
}

export function showStatus(status) {
  const zone = status.timezone === "UTC" ? " UTC" : "";
  document.getElementById("clock").textContent = status.clock ? localTime(status.clock, status.timezone) + zone : "";
  document.getElementById("clock").title = status.timezone;
  const age = duration(Math.max(status.data_age_s, 0));
  if (status.problem) showAge(status.problem, "stale");
  else if (status.warnings.length) showAge(status.warnings[0], "stale");
  else if (!status.clock) showAge("Waiting for records", "");
  else if (status.is_replay) showAge("Replay", "");
  else if (status.data_age_s < LIVE_WITHIN_S) showAge(`Live, ${age} old`, "live");
  else if (status.quiet_for_s < QUIET_AFTER_S) showAge(`Not live: data from ${age} ago`, "");
  else showAge(`Nothing new: data ${age} old`, "stale");
}

export function showCounts(lines, alerts) {
  const buses = lines.flatMap((line) => line.buses);
  const count = (number, label, isRaised) =>
    element("span", isRaised && number ? "raised" : "", element("b", "", String(number)), label);
  const filling = buses.filter((bus) => bus.highest_level === "crowded");
  const hasLoads = buses.some((bus) => bus.highest_level !== null);
  fill("counts", [
    count(buses.length, buses.length === 1 ? "bus" : "buses", false),
    count(alerts.length, alerts.length === 1 ? "alert" : "alerts", true),
    ...(hasLoads ? [count(filling.length, "crowded or about to be", true)] : []),
  ]);
  document.getElementById("load-key").hidden = !hasLoads;
  document.getElementById("no-load-key").hidden = buses.every((bus) => bus.load !== null);
}

export function showAlerts(alerts, lines, status, select) {
  const items = alerts.slice(0, MOST_ALERTS).map((alert) => {
    const line = alert.kind === "bunching" && lines.find((candidate) => lineKey(candidate) === lineKey(alert));
    const where = line ? `${lineName(line)} ${destination(line)}` : alert.place ?? alert.route_id;
    const when = alert.expected_at > status.clock ? hourAndMinute(alert.expected_at, status.timezone) : "now";
    const item = element(
      "li",
      alert.kind === "bunching" ? "alert bunching" : "alert",
      element("div", "head", element("span", "", `${KINDS[alert.kind]}: ${where}`), element("span", "", when)),
      element("div", "action", alert.action),
      element("div", "message", alert.message),
    );
    if (line) item.onclick = () => select(line);
    return item;
  });
  if (alerts.length > MOST_ALERTS) items.push(element("li", "empty", `and ${alerts.length - MOST_ALERTS} more`));
  fill("alerts", items, "No open alerts.");
}

const troubles = (line) => line.buses.filter((bus) => bus.is_bunching || bus.level === "crowded").length;

export function showLines(lines, selected, select) {
  const wanted = document.getElementById("filter").value.trim().toLowerCase();
  const matching = lines.filter((line) => `${line.name} ${line.route_id}`.toLowerCase().includes(wanted));
  // A short list keeps its order, so that rows stay put. A long one puts trouble first.
  if (matching.length > 12) matching.sort((a, b) => Math.sign(troubles(b)) - Math.sign(troubles(a)));
  const focused = document.activeElement?.dataset?.line;
  const widthPx = document.querySelector(".strip")?.clientWidth || document.getElementById("lines").clientWidth * 0.75;
  const rows = matching.slice(0, MOST_LINES).map((line) => {
    const name = element("span", "name", element("b", "", lineName(line)), element("span", "quiet", destination(line)));
    const row = element("button", "line", name, strip(line, widthPx));
    row.dataset.line = lineKey(line);
    row.setAttribute("aria-pressed", lineKey(line) === lineKey(selected));
    row.onclick = () => select(line);
    return row;
  });
  if (matching.length > MOST_LINES) rows.push(element("p", "empty", `and ${matching.length - MOST_LINES} more; find a route above`));
  fill("lines", rows, lines.length ? "No route matches." : "No buses are running.");
  rows.find((row) => focused && row.dataset.line === focused)?.focus({ preventScroll: true });
}

function strip(line, widthPx) {
  const share = (position) => position / Math.max(line.stops.length - 1, 1);
  const placed = (node, position, title) => {
    node.style.left = `${100 * share(position)}%`;
    node.title = title;
    return node;
  };
  const overlaps = (a, b) => a && b && Math.abs(share(a.position - b.position)) * widthPx < BUS_WIDTH_PX;
  const buses = line.buses.map((bus, n, all) => {
    const lane = overlaps(bus, all[n - 1]) || overlaps(bus, all[n + 1]) ? ["above", "below"][n % 2] : "";
    const classes = `bus ${bus.level ?? ""} ${lane} ${bus.is_bunching ? "bunching" : ""}`;
    const about = [
      `${bus.vehicle_id || bus.trip_id_performed}, next stop ${bus.next_stop}`,
      bus.highest_load !== null && `Up to ${Math.round(bus.highest_load)} riders ahead (${bus.highest_level})`,
      bus.headway_s !== null && `${duration(bus.headway_s)} behind the bus in front`,
    ];
    const marker = element("span", classes, bus.load === null ? "\u00a0" : String(Math.round(bus.load)));
    return placed(marker, bus.position, about.filter(Boolean).join("\n"));
  });
  return element("span", "strip", ...line.stops.map((stop, n) => placed(element("span", "tick"), n, stop.name)), ...buses);
}

export function showAccuracy(tasks) {
  const rows = tasks.map((task) => {
    const gain = task.improvement === null ? "" : `${task.improvement >= 0 ? "+" : ""}${Math.round(100 * task.improvement)}%`;
    const row = element(
      "tr",
      "",
      element("td", "", `${task.task.replaceAll("_", " ")}${task.truth_is_rebuilt ? "*" : ""} `, element("span", "quiet", task.metric)),
      element("td", "", figure(task.served_value)),
      element("td", "quiet", figure(task.baseline_value)),
      element("td", task.improvement > 0 ? "better" : "worse", gain),
    );
    const cases = `${task.cases.toLocaleString("en")} cases, coverage ${Math.round(100 * task.coverage)}%`;
    row.title = `${task.title}\nBaseline: ${task.baseline}\n${cases}`;
    return row;
  });
  const heading = element("tr", "", ...["", "ours", "baseline", "better by"].map((text) => element("th", "", text)));
  document.getElementById("rebuilt").hidden = !tasks.some((task) => task.truth_is_rebuilt);
  fill("accuracy", rows.length ? [heading, ...rows] : [], "The first scores come when their window closes.");
}
