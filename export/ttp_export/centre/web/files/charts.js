// A site's two charts, on one axis of time.

import { byId, html, setText } from "./parts.js";

const LEFT = 36, RIGHT = 8, TOP = 8, BOTTOM = 22, LONGEST_GAP_S = 700;
const SPEED_COLOURS = ["#a50026", "#f46d43", "#fee090", "#abd9e9", "#4575b4"];

function shape(tag, attributes, text = "") {
  const element = document.createElementNS(byId("times").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

// Writes times in the site's zone, or in the browser's while that is not known.
export function clock(timeZone, parts) {
  const options = { hourCycle: "h23", ...parts };
  let format;
  try {
    format = new Intl.DateTimeFormat("en-GB", { ...options, timeZone: timeZone ?? undefined });
  } catch {
    format = new Intl.DateTimeFormat("en-GB", options);
  }
  return (time) => (Math.abs(time) < 1e12 ? format.format(time * 1000) : "?");
}

export const HOUR = { hour: "2-digit", minute: "2-digit" }, DAY = { day: "numeric", month: "short" };

function frame(svg, height, { first, last, timezone }) {
  const width = svg.clientWidth, scale = (width - LEFT - RIGHT) / (last - first);
  const x = (time) => +(LEFT + (Math.max(time, first) - first) * scale).toFixed(1);
  const hours = [1, 2, 3, 6, 12, 24].find((hours) => hours * 3600 * scale > 52) ?? 48;
  const hour = clock(timezone, HOUR), day = clock(timezone, DAY);
  svg.setAttribute("height", height);
  svg.replaceChildren();
  // By quarters, since some zones are not a whole hour from UTC.
  for (let time = Math.ceil(first / 900) * 900, before = -Infinity; x(time) < width - 16; time += 900) {
    const [h, m] = hour(time).split(":").map(Number);
    if (m !== 0 || h % hours || x(time) - before < 50) continue;
    before = x(time);
    svg.append(shape("line", { x1: before, x2: before, y1: TOP, y2: height - BOTTOM + 4 }));
    svg.append(shape("text", { x: before, y: height - 4, "text-anchor": "middle" }, h ? hour(time) : day(time)));
  }
  return { x, timeAt: (place) => first + (place - LEFT) / scale, y: (share) => +(TOP + (1 - share) * (height - TOP - BOTTOM)).toFixed(1) };
}

// Splits points, each [time, value, ...], wherever a value or a stretch of time is missing.
function runs(points, gap_s) {
  const found = [];
  let open = null;
  for (const point of points) {
    if (point.includes(null)) open = null;
    else if (open && point[0] - open.at(-1)[0] <= gap_s) open.push(point);
    else found.push((open = [point]));
  }
  return found;
}

export function drawTimes(view) {
  const svg = byId("times"), { x, y: up, timeAt } = frame(svg, 240, view), history = view.history;
  const within = ([time]) => time >= view.first && time <= view.last, predictions = view.predictions.filter(within);
  const series = (key) => (history ? history.times.map((time, row) => [time, history[key][row]]).filter(within) : []);
  const lines = { snapshot: series("snapshots"), truth: series("truths"), predicted: predictions.map((point) => point.slice(0, 2)) };
  const most = Math.max(300, ...[...Object.values(lines), predictions].flat().flatMap((point) => point.slice(1))) / 60;
  const step = [1, 2, 5, 10, 20, 30, 60].find((minutes) => most / minutes <= 6) ?? Math.ceil(most / 360) * 60;
  const top = Math.ceil(most / step) * step, y = (seconds) => up(Math.max(0, seconds) / 60 / top);
  for (let minutes = 0; minutes <= top; minutes += step) {
    svg.append(shape("line", { x1: LEFT, x2: x(view.last), y1: y(minutes * 60), y2: y(minutes * 60) }));
    svg.append(shape("text", { x: LEFT - 6, y: y(minutes * 60) + 4, "text-anchor": "end" }, minutes));
  }
  const gap_s = Math.max(LONGEST_GAP_S, history?.step_s ?? 0), trace = (run, key) => run.map((p) => `${x(p[0])},${y(p[key])}`);
  const band = runs(predictions, gap_s).map((run) => `M${[...trace(run, 3), ...trace(run, 2).reverse()].join(" ")}Z`);
  svg.append(shape("path", { class: "range", d: band.join("") }));
  for (const [name, points] of Object.entries(lines)) {
    svg.append(shape("path", { class: name, d: runs(points, gap_s).map((run) => `M${trace(run, 1).join(" ")}h0`).join("") }));
  }
  const cursor = svg.appendChild(shape("line", { class: "cursor", y1: up(1), y2: up(0), visibility: "hidden" }));
  const when = clock(view.timezone, { ...DAY, ...HOUR }), names = { predicted: "predicted", snapshot: "snapshot", truth: "drivers took" };
  const known = Object.values(lines).flat().filter((point) => point[1] !== null).map(([time]) => time);
  const read = (wanted) => {
    const time = known.reduce((best, time) => (Math.abs(time - wanted) < Math.abs(best - wanted) ? time : best), Infinity);
    const values = Object.entries(names).flatMap(([key, name]) => {
      const seconds = lines[key].find((point) => point[0] === time)?.[1];
      return seconds ? [`${name} ${(seconds / 60).toFixed(1)}`] : [];
    });
    setText(byId("reading"), known.length ? `${when(time)}: ${values.join(", ")} min` : "No times in these hours.");
    return known.length ? x(time) : LEFT;
  };
  svg.onpointermove = svg.onpointerdown = (event) => {
    const place = read(timeAt(event.clientX - svg.getBoundingClientRect().left));
    for (const [name, value] of [["x1", place], ["x2", place], ["visibility", "visible"]]) cursor.setAttribute(name, value);
  };
  read(view.last);
}

export function drawSpeeds(view) {
  const svg = byId("speeds"), { x, y } = frame(svg, 180, view), { times, speeds, lengths, sources, step_s, ...road } = view.history;
  const [distance, unit] = road.units === "metric" ? ["km", "km/h"] : ["mi", "mph"];
  const length = lengths.reduce((sum, leg) => sum + leg), band = road.speed_limit / SPEED_COLOURS.length;
  const colourOf = (speed) => (speed === null ? null : SPEED_COLOURS[Math.min(Math.floor(speed / band), SPEED_COLOURS.length - 1)]);
  let along = 0;
  lengths.forEach((leg, column) => {
    const bottom = y(along / length), top = y((along += leg) / length), group = shape("g", {});
    group.append(shape("title", {}, sources[column]));
    // One rectangle for each stretch of one colour, or a week would be tens of thousands.
    for (let row = 0, end = 1; row < times.length; row = end++) {
      const fill = colourOf(speeds[row][column]), left = x(times[row] - step_s);
      while (end < times.length && colourOf(speeds[end][column]) === fill) end++;
      const width = Math.max(0, x(Math.min(times[end - 1], view.last)) - left);
      if (fill) group.append(shape("rect", { x: left, y: top, width, height: bottom - top, fill }));
    }
    svg.append(group);
  });
  for (const [text, top] of [[length.toFixed(1), y(1) + 9], [distance, y(1) + 23], ["sign", y(0)]]) {
    svg.append(shape("text", { x: LEFT - 4, y: top, "text-anchor": "end" }, text));
  }
  byId("scale").replaceChildren(...SPEED_COLOURS.map((colour, index) => {
    const key = html("span", "block", `${Math.round(index * band)}+`);
    key.style.setProperty("--key", colour);
    return key;
  }), unit);
}
