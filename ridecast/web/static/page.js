// Polls the API and redraws the page.

import { showMap, showRuns } from "./charts.js";
import { lineKey } from "./format.js";
import { showAccuracy, showAge, showAlerts, showCounts, showLines, showStatus } from "./panels.js";

const REFRESH_MS = 2000;
const GIVE_UP_MS = 15000;

let selected = null;
let lines = [];
let status = null;

async function get(path) {
  // Built from the origin, as fetch refuses a URL that holds a password.
  const url = new URL(`api/${path}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(GIVE_UP_MS) });
  // A line can end between two requests.
  if (response.status === 404 && path.startsWith("runs?")) return null;
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

async function showSelected() {
  const line = selected;
  showLines(lines, line, select);
  const runs = line && (await get(`runs?${new URLSearchParams({ route_id: line.route_id, direction_id: line.direction_id })}`));
  if (line === selected) showRuns(runs, status);
}

function select(line) {
  selected = line;
  showSelected().catch(showLost);
}

function showLost(error) {
  console.warn(error);
  showAge("Connection lost: this page is out of date", "stale");
}

async function refresh() {
  const answers = await Promise.all(["status", "lines", "alerts", "map", "accuracy"].map(get));
  const [alerts, city, accuracy] = answers.slice(2);
  [status, lines] = answers;
  if (!selected || !lines.some((line) => lineKey(line) === lineKey(selected))) {
    selected = lines.find((line) => line.buses.some((bus) => bus.is_bunching)) ?? lines[0] ?? null;
  }
  showStatus(status);
  showCounts(lines, alerts);
  showAlerts(alerts, lines, status, select);
  showMap(city, status);
  showAccuracy(accuracy);
  await showSelected();
}

document.getElementById("filter").oninput = () => showLines(lines, selected, select);
for (;;) {
  await refresh().catch(showLost);
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
