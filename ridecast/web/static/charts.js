// The time-distance chart and the map.

import { colour, destination, figure, hourAndMinute, lineName, localTime, plain } from "./format.js";

const BEHIND_S = 45 * 60;
const AHEAD_S = 30 * 60;
const MOST_STOP_LABELS = 16;
const LONGEST_LABEL = 18;

function draw(id, traces, layout, ifEmpty) {
  const isEmpty = traces.every((trace) => !trace.x.length);
  const note = { text: ifEmpty, showarrow: false, xref: "paper", yref: "paper", x: 0.5, y: 0.5 };
  const shared = { paper_bgcolor: "transparent", plot_bgcolor: "transparent", showlegend: false, hovermode: "closest" };
  const font = { color: colour("quiet"), family: "system-ui, sans-serif", size: 11 };
  const nothing = { xaxis: { visible: false }, yaxis: { visible: false }, annotations: [note], margin: { l: 0, r: 0, t: 0, b: 0 } };
  // On a touch screen a drag must scroll the page.
  const still = matchMedia("(pointer: coarse)").matches ? { dragmode: false } : {};
  const config = { displayModeBar: false, responsive: true, scrollZoom: id === "map" };
  Plotly.react(id, isEmpty ? [] : traces, { ...shared, font, ...(isEmpty ? nothing : layout), ...still }, config);
}

// One trace from points of [x, y, hover text]. A null point breaks the line.
function trace(points, style) {
  const column = (n) => points.map((point) => point?.[n] ?? null);
  return { type: "scatter", x: column(0), y: column(1), hovertext: column(2), hoverinfo: "text", ...style };
}

const shortened = (name) => plain(name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL - 1)}…` : name);

export function showRuns(line, status) {
  document.getElementById("runs-title").textContent = line ? `${lineName(line)} ${destination(line)}` : "Runs";
  if (!line) return draw("runs", [], {}, "No buses are running.");
  const at = (seconds) => localTime(seconds, status.timezone);
  const point = (run, [time, position]) => [
    at(time),
    position,
    plain(`${run.vehicle_id || run.trip_id_performed} at ${line.stops[position].name}, ${hourAndMinute(time, status.timezone)}`),
  ];
  const paths = (calls) => line.runs.flatMap((run) => [...calls(run).map((call) => point(run, call)), null]);
  const marks = (part) =>
    line.runs.flatMap((run) => run[part].filter((call) => call[2] >= line.bunching_threshold).map((call) => point(run, call)));
  const step = Math.ceil(line.stops.length / MOST_STOP_LABELS);
  const labelled = line.stops.map((_, n) => n).filter((n) => n % step === 0);
  const grid = { gridcolor: colour("edge"), zeroline: false, fixedrange: true, automargin: true };
  const now = at(status.clock);
  const traces = [
    trace(paths((run) => run.actual), { name: "actual", mode: "lines", line: { color: colour("run"), width: 2 } }),
    trace(paths((run) => [...run.actual.slice(-1), ...run.predicted]), {
      name: "predicted",
      mode: "lines",
      line: { color: colour("run"), width: 1.5, dash: "dot" },
    }),
    trace(marks("actual"), { name: "bunched", mode: "markers", marker: { color: colour("bunching"), size: 7 } }),
    trace(marks("predicted"), {
      name: "likely to bunch",
      mode: "markers",
      marker: { color: colour("bunching"), size: 7, symbol: "circle-open", line: { width: 1.5 } },
    }),
  ];
  draw("runs", traces, {
    margin: { l: 10, r: 10, t: 16, b: 24 },
    xaxis: { ...grid, type: "date", tickformat: "%H:%M", range: [at(status.clock - BEHIND_S), at(status.clock + AHEAD_S)] },
    yaxis: { ...grid, range: [-0.5, line.stops.length - 0.5], tickvals: labelled, ticktext: labelled.map((n) => shortened(line.stops[n].name)) },
    shapes: [{ type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1, line: { color: colour("text"), width: 1 } }],
    annotations: [{ text: "now", x: now, yref: "paper", y: 1, yanchor: "bottom", showarrow: false, font: { color: colour("text") } }],
  }, "No runs yet.");
}

const isPlaced = (place) => place.lat !== null && place.lon !== null;

export function showMap(city, status) {
  const placed = [...city.stops, ...city.zones, ...city.lines.flat(), ...city.segments.map((s) => s.start), ...city.events].filter(isPlaced);
  if (!placed.length) return showBusiest([...city.stops, ...city.zones]);
  const bubbles = (places, noun, largestPx, marker) => {
    const shown = places.filter((place) => isPlaced(place) && place.expected > 0);
    const most = shown.reduce((high, place) => Math.max(high, place.expected), 10);
    const label = (p) => plain(`${p.name}: ${figure(p.expected)} ${noun} (${p.low} to ${p.high}) from ${hourAndMinute(p.start, status.timezone)}`);
    const size = shown.map((place) => 3 + largestPx * Math.sqrt(place.expected / most));
    return trace(shown.map((p) => [p.lon, p.lat, label(p)]), { name: noun, mode: "markers", marker: { size, ...marker } });
  };
  const roads = city.lines.flatMap((stops) => [...stops.filter(isPlaced).map((stop) => [stop.lon, stop.lat]), null]);
  const events = city.events.filter(isPlaced);
  const traces = [
    trace(roads, { mode: "lines", hoverinfo: "skip", line: { color: "#4a5a6c", width: 1 } }),
    ...metro(city.segments.filter((segment) => isPlaced(segment.start) && isPlaced(segment.end))),
    bubbles(city.zones, "pick-ups", 24, { color: colour("zone"), symbol: "square-open", line: { width: 1.5 } }),
    bubbles(city.stops, "getting off", 20, { color: colour("run"), opacity: 0.75, line: { width: 0 } }),
    trace(events.map((event) => [event.lon, event.lat, plain(event.message)]), {
      name: "events",
      mode: "markers+text",
      text: events.map((event) => shortened(event.place)),
      textposition: "top center",
      textfont: { color: colour("event"), size: 13, shadow: "0 0 4px black" },
      marker: { color: colour("event"), size: 20, symbol: "star", line: { color: colour("page"), width: 1 } },
    }),
  ];
  // Rounded, so that the view does not creep as places come and go.
  const stretch = 1 / Math.cos((Math.round(placed[0].lat) * Math.PI) / 180);
  const view = { uirevision: "kept", dragmode: "pan", margin: { l: 0, r: 0, t: 0, b: 0 } };
  draw("map", traces, { ...view, xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x", scaleratio: stretch } }, "No demand is forecast.");
}

// Plotly gives a trace one width, so segments are drawn in a few classes of load.
function metro(segments) {
  const most = segments.reduce((high, segment) => Math.max(high, segment.riders), 1);
  const widths = [1, 3, 5, 7, 9];
  return widths.map((width, n) => {
    const members = segments.filter((s) => Math.round((s.riders / most) * (widths.length - 1)) === n);
    const points = members.flatMap(({ start, end, riders, route_id }) => [
      [start.lon, start.lat],
      [(2 * start.lon + end.lon) / 3, (2 * start.lat + end.lat) / 3, plain(`${route_id}, ${start.name} to ${end.name}: ${figure(riders)} riders`)],
      [end.lon, end.lat],
      null,
    ]);
    return trace(points, { name: "metro", mode: "lines", opacity: 0.7, line: { color: colour("metro"), width } });
  });
}

// Without coordinates, a ranking stands in for the map.
function showBusiest(places) {
  const busiest = places.sort((a, b) => b.expected - a.expected).slice(0, 12).reverse();
  const bars = trace(busiest.map((p, n) => [p.expected, n, plain(`${p.name}: ${p.low} to ${p.high}`)]), {
    type: "bar",
    orientation: "h",
    marker: { color: colour("run") },
  });
  draw("map", [bars], {
    margin: { l: 10, r: 10, t: 0, b: 40 },
    xaxis: { gridcolor: colour("edge"), fixedrange: true, title: { text: "Busiest places. For a map, give --network." } },
    yaxis: { automargin: true, fixedrange: true, tickvals: busiest.map((_, n) => n), ticktext: busiest.map((p) => shortened(p.name)) },
  }, "No demand is forecast.");
}
