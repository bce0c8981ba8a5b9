// What the map's layers share: colours, text, and labels that keep out of each other's way.

import { camera } from "./camera.js";

const colours = new Map();

export function colour(name) {
  if (!colours.has(name)) colours.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
  return colours.get(name);
}

export const font = (weight = 400) => `${weight} 11px system-ui, sans-serif`;

export function cleared(canvas) {
  const [width, height] = [camera.width, camera.height].map((pixels) => Math.round(pixels * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, camera.width, camera.height);
  return Object.assign(pen, { lineJoin: "round", lineCap: "round", textBaseline: "middle" });
}

export function paint(pen, fill, stroke, lineWidth = 1) {
  if (fill) Object.assign(pen, { fillStyle: colour(fill) }).fill();
  if (stroke) Object.assign(pen, { strokeStyle: colour(stroke), lineWidth }).stroke();
}

export function circle(pen, { x, y }, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

export function haloed(pen, text, x, y, name) {
  Object.assign(pen, { strokeStyle: colour("page"), lineWidth: 4, fillStyle: colour(name) });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

// Finds room for a label beside a point, and takes it. Null if there is none.
export function claim(taken, point, width, height, gap = 9) {
  const corners = [[gap, -height / 2], [-gap - width, -height / 2], [-width / 2, -gap - height], [-width / 2, gap]];
  for (const [dx, dy] of corners) {
    const box = { x: point.x + dx, y: point.y + dy, width, height };
    const isInside = box.x >= 0 && box.y >= 0 && box.x + width <= camera.width && box.y + height <= camera.height;
    if (isInside && !taken.some((old) => box.x < old.x + old.width && old.x < box.x + width && box.y < old.y + old.height && old.y < box.y + height)) {
      taken.push(box);
      return box;
    }
  }
  return null;
}
