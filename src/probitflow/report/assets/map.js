"use strict";
// While the map moves, its last picture is shifted and scaled. It is drawn anew once it rests,
// so moving costs the same for any number of links.

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("map-data").textContent);
const canvas = element("map");
const tip = element("tip");
const picture = document.createElement("canvas");
const drawn = data.lines.map((_, link) => link).filter((link) => data.lines[link].length);
const largest = data.sizes.reduce((most, size) => Math.max(most, size), 0) || 1;
const REST_MS = 120;
const HOVER_PIXELS = 8;

// A point (x, y) of the data is at (view.x + view.scale * x, view.y - view.scale * y).
let view, pictureView, fitScale, restTimer, hovered = -1;

function widthOf(link) {
  const widest = Math.min(8, Math.max(2.5, 150 / Math.sqrt(drawn.length)));
  const grown = Math.min(10, widest * Math.sqrt(Math.max(1, view.scale / fitScale)));
  return Math.round(4 * (0.6 + (grown * data.sizes[link]) / largest)) / 4;
}

// The link's points on the screen, moved to the right of its direction.
function onScreen(link, shift = widthOf(link) / 2 + 0.4) {
  const line = data.lines[link];
  const points = [];
  for (let at = 0; at < line.length; at += 2) {
    const before = Math.max(0, at - 2);
    const after = Math.min(line.length - 2, at + 2);
    const east = line[after] - line[before];
    const north = line[after + 1] - line[before + 1];
    const side = shift / (Math.hypot(east, north) || 1);
    points.push([
      view.x + view.scale * line[at] + side * north,
      view.y - view.scale * line[at + 1] + side * east,
    ]);
  }
  return points;
}

function middleOf(points) {
  const [a, b] = [points[(points.length - 1) >> 1], points[points.length >> 1]];
  return [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
}

function stroke(context, lines, colour, width, cap = "butt") {
  Object.assign(context, { strokeStyle: colour, lineWidth: width, lineCap: cap, lineJoin: "round" });
  context.beginPath();
  for (const points of lines) {
    points.forEach(([x, y], at) => (at ? context.lineTo(x, y) : context.moveTo(x, y)));
  }
  context.stroke();
}

function isVisible(points) {
  const outside = (test) => points.every(test);
  const { clientWidth, clientHeight } = canvas;
  return !(outside(([x]) => x < 0) || outside(([x]) => x > clientWidth)
    || outside(([, y]) => y < 0) || outside(([, y]) => y > clientHeight));
}

function draw() {
  picture.width = canvas.width = Math.max(1, canvas.clientWidth * devicePixelRatio);
  picture.height = canvas.height = Math.max(1, canvas.clientHeight * devicePixelRatio);
  const context = picture.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const hasLine = (link) => data.lines[link].length;
  const halo = data.inCordon.filter(hasLine).map((link) => onScreen(link, 0));
  stroke(context, halo, data.cordonColour, canvas.clientWidth / (drawn.length > 500 ? 64 : 36), "round");

  const colouring = data.colourings[element("colouring").selectedIndex];
  const groups = colouring.colours.map(() => new Map());
  for (const link of drawn) {
    const points = onScreen(link);
    if (!isVisible(points)) continue;
    const byWidth = groups[colouring.of_link[link]];
    const width = widthOf(link);
    if (!byWidth.has(width)) byWidth.set(width, []);
    byWidth.get(width).push(points);
  }
  groups.forEach((byWidth, band) => {
    byWidth.forEach((lines, width) => stroke(context, lines, colouring.colours[band], width));
  });

  const radius = data.tolled.length > 100 ? 2 : 4.5;
  Object.assign(context, { fillStyle: data.tollColour, strokeStyle: "#fff", lineWidth: radius / 3 });
  for (const link of data.tolled.filter(hasLine)) {
    context.beginPath();
    context.arc(...middleOf(onScreen(link)), radius, 0, 2 * Math.PI);
    context.fill();
    context.stroke();
  }
  pictureView = { ...view };
  show();
}

function show() {
  const context = canvas.getContext("2d");
  const zoom = view.scale / pictureView.scale;
  const { clientWidth: width, clientHeight: height } = canvas;
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  const corner = [view.x - zoom * pictureView.x, view.y - zoom * pictureView.y];
  context.drawImage(picture, ...corner, zoom * width, zoom * height);
  if (hovered >= 0) stroke(context, [onScreen(hovered)], "#111", widthOf(hovered) + 1.5);
}

function move(right, down, zoom = 1, [x, y] = [canvas.clientWidth / 2, canvas.clientHeight / 2]) {
  zoom = Math.min(2000 * fitScale, Math.max(fitScale / 2, zoom * view.scale)) / view.scale;
  view = {
    x: x + zoom * (view.x - x) + right,
    y: y + zoom * (view.y - y) + down,
    scale: zoom * view.scale,
  };
  describe(-1);
  clearTimeout(restTimer);
  restTimer = setTimeout(draw, REST_MS);
}

function fit() {
  const extent = [1, 1];
  for (const line of data.lines) line.forEach((value, at) => (extent[at % 2] = Math.max(extent[at % 2], value)));
  const { clientWidth: width, clientHeight: height } = canvas;
  const scale = (fitScale = Math.min((width - 40) / extent[0], (height - 40) / extent[1]));
  view = { x: (width - scale * extent[0]) / 2, y: (height + scale * extent[1]) / 2, scale };
  hovered = -1;
  tip.hidden = true;
  draw();
}

function nearest([x, y]) {
  let best = -1;
  let least = HOVER_PIXELS;
  const column = (x - view.x) / view.scale;
  const reach = (HOVER_PIXELS + 8) / view.scale;
  for (const link of drawn) {
    const line = data.lines[link];
    const isStraight = line.length === 4;
    if (isStraight && (Math.min(line[0], line[2]) > column + reach || Math.max(line[0], line[2]) < column - reach)) continue;
    const points = onScreen(link);
    for (let at = 1; at < points.length; at++) {
      const [[ax, ay], [bx, by]] = [points[at - 1], points[at]];
      const along = ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1);
      const share = Math.min(1, Math.max(0, along));
      const distance = Math.hypot(ax + share * (bx - ax) - x, ay + share * (by - ay) - y);
      if (distance < least) [best, least] = [link, distance];
    }
  }
  return best;
}

const format = (value, digits) => value.toLocaleString("en", { maximumSignificantDigits: digits });

function describe(link, [x, y] = [0, 0]) {
  hovered = link;
  tip.hidden = link < 0;
  if (link >= 0) {
    const values = data.fields.filter((field) => field.values[link] !== null).map((field) => {
      const margin = field.margins?.[link] > 1e-6 * Math.abs(field.values[link]) ? ` ± ${format(field.margins[link], 2)}` : "";
      return `${field.label}: ${format(field.values[link], 5)}${margin}`;
    });
    const title = `Link ${data.link_id[link]}, from ${data.from_node[link]} to ${data.to_node[link]}`;
    tip.textContent = [title, ...values].join("\n");
    tip.style.left = "0";
    tip.style.top = `${Math.max(0, Math.min(y + 14, canvas.clientHeight - tip.offsetHeight))}px`;
    tip.style.left = `${Math.max(0, Math.min(x + 14, canvas.clientWidth - tip.offsetWidth - 1))}px`;
  }
  show();
}

function showLegend() {
  const { labels, colours } = data.colourings[element("colouring").selectedIndex];
  const entries = labels.map((label, band) => [label, colours[band], ""]);
  if (data.inCordon.length) entries.push(["inside a cordon", data.cordonColour, ""]);
  if (data.tolled.length) entries.push(["toll", data.tollColour, "dot"]);
  element("legend").replaceChildren(...entries.map(([label, colour, className]) => {
    const [item, swatch] = ["li", "i"].map((tag) => document.createElement(tag));
    Object.assign(swatch, { className }).style.background = colour;
    item.append(swatch, label);
    return item;
  }));
}

const pressed = new Map();
const placeOf = (event) => [event.offsetX, event.offsetY];
const between = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  pressed.set(event.pointerId, placeOf(event));
  describe(nearest(placeOf(event)), placeOf(event));
};
canvas.onpointerup = canvas.onpointercancel = (event) => pressed.delete(event.pointerId);
canvas.onpointerleave = (event) => event.pointerType === "mouse" && describe(-1);
canvas.onpointermove = (event) => {
  const [now, before] = [placeOf(event), pressed.get(event.pointerId)];
  if (!before) return describe(nearest(now), now);
  if (between(now, before) < 2) return undefined; // a tap trembles
  const other = [...pressed].find(([id]) => id !== event.pointerId)?.[1];
  pressed.set(event.pointerId, now);
  if (other) return move(0, 0, between(now, other) / (between(before, other) || 1), other);
  return move(now[0] - before[0], now[1] - before[1]);
};
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  move(0, 0, Math.exp(-event.deltaY / (event.deltaMode ? 15 : 400)), placeOf(event));
}, { passive: false });

element("zoom-in").onclick = () => move(0, 0, 1.6);
element("zoom-out").onclick = () => move(0, 0, 1 / 1.6);
element("fit").onclick = fit;
element("colouring").onchange = () => {
  showLegend();
  draw();
};
element("find").oninput = (event) => {
  const link = data.link_id.indexOf(event.target.value.trim());
  if (link < 0 || !data.lines[link].length) return describe(-1);
  const ends = onScreen(link, 0);
  move(0, 0, Math.max(1, 80 / (between(ends[0], ends.at(-1)) || 80)));
  const centre = [canvas.clientWidth / 2, canvas.clientHeight / 2];
  const [x, y] = middleOf(onScreen(link));
  move(centre[0] - x, centre[1] - y);
  return describe(link, centre);
};

showLegend();
fit();
new ResizeObserver(() => canvas.width !== Math.floor(canvas.clientWidth * devicePixelRatio) && fit()).observe(canvas);
