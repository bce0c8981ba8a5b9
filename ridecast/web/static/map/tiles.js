// The street map, if the server was given one. Where a tile does not come, the map is as it is without.

import { camera, onScreen } from "./camera.js";

const TILE_PX = 256;
const DEEPEST = 18;
const MOST_KEPT = 300;
// Faint, so that buses stand out on any style.
const OPACITY = 0.4;

const images = new Map();

export function drawTiles(pen, template, onLoad) {
  const zoom = Math.min(Math.round(Math.log2(camera.scale / TILE_PX)), DEEPEST);
  const across = 2 ** zoom;
  const span = (centre, pixels) => [-1, 1].map((side) => Math.min(Math.max(Math.floor((centre + (side * pixels) / 2 / camera.scale) * across), 0), across - 1));
  const [[left, right], [top, bottom]] = [span(camera.x, camera.width), span(camera.y, camera.height)];
  pen.globalAlpha = OPACITY;
  for (let x = left; x <= right; x++) {
    for (let y = top; y <= bottom; y++) {
      const url = template.replaceAll("{z}", zoom).replaceAll("{x}", x).replaceAll("{y}", y);
      if (!images.has(url)) images.set(url, Object.assign(new Image(), { onload: onLoad, src: url }));
      if (images.size > MOST_KEPT) images.delete(images.keys().next().value);
      const [from, to] = [0, 1].map((n) => onScreen({ x: (x + n) / across, y: (y + n) / across })).map((corner) => [Math.round(corner.x), Math.round(corner.y)]);
      if (images.get(url)?.naturalWidth) pen.drawImage(images.get(url), ...from, to[0] - from[0], to[1] - from[1]);
    }
  }
  pen.globalAlpha = 1;
}
