// The report's 3D view. It fills a depth buffer itself, because WebGL is often missing where
// reports are read: on remote desktops, in virtual machines and in headless browsers.
"use strict";
const element = (id) => document.getElementById(id);
const scene = JSON.parse(element("scene").textContent);
const unpack = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;
const centred = (step) => step / 65535 - 0.5;
const vertices = Float32Array.from(new Uint16Array(unpack(scene.vertices)), centred);
const triangles = new Uint32Array(unpack(scene.triangles));
const marks = Object.entries(scene.marks).map(([name, place]) => [name, place.map(centred)]);
const walls = scene.walls.map((corners) => corners.map((place) => place.map(centred)));
const landmarks = [...marks.map(([, place]) => place), ...walls.flat()];

const PALETTE = [[240, 190, 90], [205, 75, 70], [86, 180, 233], [0, 158, 115], [204, 121, 167], [150, 150, 150]];
const canvas = element("view"), context = canvas.getContext("2d");
const { width, height } = canvas;
const image = context.createImageData(width, height), pixels = new Uint32Array(image.data.buffer);
const depths = new Float32Array(width * height), owners = new Int32Array(width * height);
const screenPoints = new Float32Array(vertices.length), lights = new Float32Array(vertices.length / 3);
const innerLights = new Float32Array(lights.length);
const normals = new Float32Array(vertices.length);
const groups = new Map();
let yaw = -0.6, pitch = 0.45, pointed = -1, queued = false, radius = 0;

let corner = 0;
const bodies = scene.bodies.map(([name, group, count]) => {
  if (!groups.has(group)) groups.set(group, { colour: PALETTE[groups.size % PALETTE.length], count: 0, shown: true });
  groups.get(group).count++;
  const body = { name, group, first: corner, end: (corner += 3 * count), centre: [0, 0, 0] };
  for (let t = body.first; t < body.end; t += 3) {
    const a = 3 * triangles[t], b = 3 * triangles[t + 1], c = 3 * triangles[t + 2];
    for (let k = 0; k < 3; k++) {
      const i = (k + 1) % 3, j = (k + 2) % 3;
      const cross = (vertices[b + i] - vertices[a + i]) * (vertices[c + j] - vertices[a + j])
        - (vertices[b + j] - vertices[a + j]) * (vertices[c + i] - vertices[a + i]);
      normals[a + k] += cross;
      normals[b + k] += cross;
      normals[c + k] += cross;
      body.centre[k] += vertices[a + k] / count;
    }
  }
  return body;
});
for (let v = 0; v < vertices.length; v += 3) {
  const length = Math.hypot(normals[v], normals[v + 1], normals[v + 2]) || 1;
  for (let k = 0; k < 3; k++) normals[v + k] /= length;
  radius = Math.max(radius, Math.hypot(vertices[v], vertices[v + 1], vertices[v + 2]));
}
for (const place of landmarks) radius = Math.max(radius, Math.hypot(...place));

// Unit vectors to the right, downwards and towards the viewer, with z up.
function frame() {
  const c = Math.cos(yaw), s = Math.sin(yaw), cp = Math.cos(pitch), sp = Math.sin(pitch);
  return [[c, s, 0], [s * sp, -c * sp, -cp], [s * cp, -c * cp, sp]];
}
const dot = (u, array, at = 0) => u[0] * array[at] + u[1] * array[at + 1] + u[2] * array[at + 2];
const scale = () => (0.47 * height / radius) * 2 ** element("zoom").value;

function fill(t, owner, colour) {
  const p = screenPoints, a = 3 * triangles[t], b = 3 * triangles[t + 1], c = 3 * triangles[t + 2];
  const ax = p[a], ay = p[a + 1], ux = p[b] - ax, uy = p[b + 1] - ay, vx = p[c] - ax, vy = p[c + 1] - ay;
  const area = ux * vy - uy * vx;
  // A triangle that faces away shows only through the opening that a wall has cut in its body.
  if (area === 0 || (area > 0 && !walls.length)) return;
  const left = Math.max(0, Math.ceil(ax + Math.min(0, ux, vx))), right = Math.min(width - 1, ax + Math.max(0, ux, vx));
  const top = Math.max(0, Math.ceil(ay + Math.min(0, uy, vy))), bottom = Math.min(height - 1, ay + Math.max(0, uy, vy));
  for (let y = top; y <= bottom; y++) {
    for (let x = left; x <= right; x++) {
      const u = ((x - ax) * vy - (y - ay) * vx) / area, v = (ux * (y - ay) - uy * (x - ax)) / area, w = 1 - u - v;
      if (u < -1e-4 || v < -1e-4 || w < -1e-4) continue;
      const at = y * width + x, depth = w * p[a + 2] + u * p[b + 2] + v * p[c + 2];
      if (depth <= depths[at]) continue;
      const shades = area > 0 ? innerLights : lights;
      const light = w * shades[a / 3] + u * shades[b / 3] + v * shades[c / 3];
      depths[at] = depth;
      owners[at] = owner;
      pixels[at] = 0xff000000 | (colour[2] * light) << 16 | (colour[1] * light) << 8 | colour[0] * light;
    }
  }
}

function render() {
  const [right, down, near] = frame(), size = scale();
  for (let v = 0; v < vertices.length; v += 3) {
    screenPoints[v] = width / 2 + size * dot(right, vertices, v);
    screenPoints[v + 1] = height / 2 + size * dot(down, vertices, v);
    screenPoints[v + 2] = dot(near, vertices, v);
    const facing = 0.82 * dot(near, normals, v) - 0.35 * dot(right, normals, v) - 0.45 * dot(down, normals, v);
    // Distant bodies are dimmer, which is the only cue to depth without perspective.
    const nearness = 0.88 + 0.12 * screenPoints[v + 2] / radius;
    lights[v / 3] = (0.45 + 0.54 * Math.max(facing, 0)) * nearness;
    innerLights[v / 3] = (0.35 + 0.45 * Math.max(-facing, 0)) * nearness;
  }
  pixels.fill(0);
  depths.fill(-Infinity);
  owners.fill(-1);
  const cut = radius * (1 - 2 * element("peel").value);
  bodies.forEach((body, number) => {
    const { colour, shown } = groups.get(body.group);
    if (shown && dot(near, body.centre) <= cut) for (let t = body.first; t < body.end; t += 3) fill(t, number, colour);
  });
  annotate();
}

function label(text, x, y) {
  Object.assign(context, { font: "14px system-ui, sans-serif", lineWidth: 3, lineJoin: "round", strokeStyle: "white", fillStyle: "#1c1c1c" });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}

function line(x, y, dx, dy) {
  Object.assign(context, { lineWidth: 1.5, strokeStyle: "#1c1c1c" });
  context.beginPath();
  context.moveTo(x, y);
  context.lineTo(x + dx, y + dy);
  context.stroke();
}

// The walls behind the fluid are tinted. Those in front of it are outlines, so that they hide nothing.
function drawWalls() {
  const [right, down] = frame(), size = scale();
  for (const corners of walls) {
    const [a, b, c] = corners.map((place) => [dot(right, place), dot(down, place)]);
    const isBehind = (b[0] - a[0]) * (c[1] - a[1]) < (b[1] - a[1]) * (c[0] - a[0]);
    context.beginPath();
    for (const place of corners) context.lineTo(width / 2 + size * dot(right, place), height / 2 + size * dot(down, place));
    context.closePath();
    Object.assign(context, { lineWidth: 1, strokeStyle: "#55606b", fillStyle: "rgba(85, 96, 107, 0.12)" });
    context.globalCompositeOperation = isBehind ? "destination-over" : "source-over";
    context.stroke();
    if (isBehind) context.fill();
  }
  context.globalCompositeOperation = "source-over";
}

function annotate() {
  const [right, down] = frame(), size = scale();
  context.putImageData(image, 0, 0);
  drawWalls();
  for (const [name, place] of marks) {
    const x = width / 2 + size * dot(right, place), y = height / 2 + size * dot(down, place);
    Object.assign(context, { lineWidth: 3, strokeStyle: "white", fillStyle: name === "sensor" ? "#009e73" : "#0072b2" });
    context.beginPath();
    context.arc(x, y, 5, 0, 2 * Math.PI);
    context.stroke();
    context.fill();
    label(name, x + 9, y + 5);
  }
  [..."xyz"].forEach((name, k) => {
    line(55, height - 55, 32 * right[k], 32 * down[k]);
    label(name, 51 + 42 * right[k], height - 51 + 42 * down[k]);
  });
  const most = 160 * scene.size / size, decade = 10 ** Math.floor(Math.log10(most));
  const length = decade * [5, 2, 1].find((step) => step * decade <= most * 1.0001);
  line(width - 190, height - 22, length * size / scene.size, 0);
  label(`${Number(length.toPrecision(1))} µm`, width - 190, height - 30);
  if (pointed >= 0) label(`${bodies[pointed].name} (${bodies[pointed].group})`, 14, 24);
}

function redraw() {
  if (queued) return;
  queued = true;
  requestAnimationFrame(() => {
    queued = false;
    render();
  });
}

function turn(dx, dy) {
  yaw -= dx / 150;
  pitch = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, pitch + dy / 150));
  redraw();
}

let last = null;
canvas.addEventListener("pointerdown", (event) => (last = event));
addEventListener("pointerup", () => (last = null));
addEventListener("pointermove", (event) => {
  if (last) {
    turn(event.clientX - last.clientX, event.clientY - last.clientY);
    last = event;
    return;
  }
  const ratio = width / canvas.clientWidth;
  const at = Math.floor(event.offsetY * ratio) * width + Math.floor(event.offsetX * ratio);
  const now = event.target === canvas ? owners[at] ?? -1 : -1;
  if (now !== pointed) {
    pointed = now;
    annotate();
  }
});
canvas.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20] }[event.key];
  if (!step) return;
  event.preventDefault();
  turn(...step);
});
for (const [name, group] of groups) {
  const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: true });
  box.style.accentColor = `rgb(${group.colour})`;
  box.addEventListener("input", () => (group.shown = box.checked));
  element("controls").appendChild(document.createElement("label")).append(box, ` ${name} (${group.count})`);
}
element("controls").addEventListener("input", redraw);
// Start as close as shows everything.
const [across, upright] = frame().map((direction) => {
  let reach = Math.max(0, ...landmarks.map((place) => Math.abs(dot(direction, place))));
  for (let v = 0; v < vertices.length; v += 3) reach = Math.max(reach, Math.abs(dot(direction, vertices, v)));
  return reach;
});
element("zoom").value = Math.log2(0.9 * radius / Math.max(upright, across * height / width));
render();
canvas.dataset.drawn = owners.reduce((count, owner) => count + (owner >= 0), 0);
