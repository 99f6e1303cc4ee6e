"use strict";
// Everything from the gateway goes in as text nodes, never as markup.

const REFRESH_MS = 1500;
const LEFT = 34, RIGHT = 8, TOP = 8, BOTTOM = 20;
const SPEED_COLOURS = ["#a50026", "#f46d43", "#fee090", "#abd9e9", "#4575b4"];
const byId = (id) => document.getElementById(id);

function html(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

function shape(tag, attributes, text = "") {
  const element = document.createElementNS(byId("times").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

const badge = (state) => html("span", `badge ${state}`, state.replace("_", " "));
const row = (tag, cells) => html("tr", "", ...cells.map((cell) => html(tag, "", cell)));
// A browser would break a line after the hyphen of an id such as 01F0155S-01F0182S.
const words = (text) => text.split(/(\s+)/).map((word, index) => (index % 2 ? word : html("span", "whole", word)));

function ago(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)}\u00a0${unit} ago`;
}

function drawWhen({ now, timezone, detectors }) {
  const ages = detectors.map(({ age_s }) => age_s).filter((age_s) => age_s !== null);
  const date = now && new Intl.DateTimeFormat("en-GB", {
    timeZone: timezone, weekday: "short", day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit",
  }).format(now * 1000);
  const readings = ages.length ? `latest reading ${ago(Math.min(...ages))}` : "no readings yet";
  byId("when").textContent = date ? `${date}; ${readings}` : readings;
}

function drawDetectors({ detectors, status }) {
  byId("detectors").replaceChildren(...detectors.flatMap(({ id, age_s }) => {
    const { state, reason } = status.detectors[id];
    const why = Object.assign(html("td", "quiet", ...words(reason)), { colSpan: 3 });
    return [row("td", [id, badge(state), html("span", "quiet", age_s === null ? "" : ago(age_s))]), ...(reason ? [html("tr", "", why)] : [])];
  }));
}

function drawSigns({ signs, status }) {
  byId("signs").replaceChildren(...signs.flatMap((sign) => {
    const state = status.signs[sign.id] ?? { state: "blank", reason: "no prediction yet" };
    const faces = (sign.phases.length ? sign.phases : [[]]).map((lines) => {
      const face = html("div", "face", ...Array.from({ length: sign.rows }, (_, line) => html("div", "", lines[line] ?? "")));
      face.style.setProperty("--columns", sign.columns);
      return html("div", "holder", face);
    });
    const until = state.override?.expires.slice(0, 16).replace("T", " ");
    const override = until ? [" ", html("span", "badge override", `override until ${until}`)] : [];
    return [html("h2", "", `Sign ${sign.id} `, badge(state.state), ...override), ...faces, html("p", "quiet", ...words(state.reason))];
  }));
}

// Clears a chart, draws its time axis, and returns the way from a time to a place on it.
function timeAxis(svg, height, { route, timezone }) {
  const width = svg.clientWidth, span = route.speeds.length * route.interval_s, start = route.end - span;
  const x = (time) => LEFT + ((time - start) / span) * (width - LEFT - RIGHT);
  const clock = new Intl.DateTimeFormat("en-GB", { timeZone: timezone, timeStyle: "short" });
  const step = [60, 300, 1800, 3600, 7200].find((seconds) => (seconds / span) * width > 65) ?? 14400;
  svg.setAttribute("height", height);
  svg.replaceChildren();
  for (let time = Math.ceil(start / step) * step; route.end > 0 && x(time) < width - 18; time += step) {
    svg.append(shape("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, clock.format(time * 1000)));
  }
  return x;
}

// Splits the trail wherever a value or an interval is missing.
function runs({ trail, interval_s }, key) {
  const found = [];
  for (const point of trail.filter((point) => point[key] !== null)) {
    const run = found.at(-1);
    if (run?.at(-1).time === point.time - interval_s) run.push(point);
    else found.push([point]);
  }
  return found;
}

function drawTimes(view) {
  const svg = byId("times"), height = 230, x = timeAxis(svg, height, view), route = view.route;
  const most = Math.max(300, ...route.trail.flatMap((point) => [point.high, point.snapshot, point.truth])) / 60;
  const step = [1, 2, 5, 10, 20, 60].find((minutes) => most / minutes <= 6) ?? 240;
  const top = Math.ceil(most / step) * step;
  const y = (seconds) => TOP + (1 - seconds / 60 / top) * (height - TOP - BOTTOM);
  for (let minutes = 0; minutes <= top; minutes += step) {
    svg.append(shape("line", { x1: LEFT, x2: x(route.end), y1: y(minutes * 60), y2: y(minutes * 60) }));
    svg.append(shape("text", { x: LEFT - 6, y: y(minutes * 60) + 4, "text-anchor": "end" }, minutes));
  }
  const points = (run, key) => run.map((point) => `${x(point.time)},${y(point[key])}`);
  const band = runs(route, "low").map((run) => `M${[...points(run, "high"), ...points(run, "low").reverse()].join(" ")}Z`);
  svg.append(shape("path", { class: "range", d: band.join("") }));
  for (const [key, name] of [["snapshot", "snapshot"], ["truth", "truth"], ["seconds", "predicted"]]) {
    svg.append(shape("path", { class: name, d: runs(route, key).map((run) => `M${points(run, key).join(" ")}h0`).join("") }));
  }
}

function drawSpeeds(view) {
  const svg = byId("speeds"), height = 170, x = timeAxis(svg, height, view), route = view.route;
  const [distance, unit] = view.units === "metric" ? ["km", "km/h"] : ["mi", "mph"];
  const length = route.lengths.reduce((sum, leg) => sum + leg), band = view.speed_limit / SPEED_COLOURS.length;
  const y = (along) => TOP + (1 - along / length) * (height - TOP - BOTTOM);
  route.speeds.forEach((speeds, column) => {
    const start = route.end - (route.speeds.length - column) * route.interval_s;
    let along = 0;
    speeds.forEach((speed, leg) => {
      const fill = speed === null ? "#e6e9ee" : SPEED_COLOURS[Math.min(Math.floor(speed / band), SPEED_COLOURS.length - 1)];
      const size = { width: x(start + route.interval_s) - x(start) + 0.5, height: y(0) - y(route.lengths[leg]) + 0.5 };
      const cell = shape("rect", { x: x(start), y: y((along += route.lengths[leg])), ...size, fill });
      cell.append(shape("title", {}, `${route.sources[leg]}: ${speed === null ? "no data" : `${speed} ${unit}`}`));
      svg.append(cell);
    });
  });
  for (const [text, top] of [[length.toFixed(1), y(length) + 9], [distance, y(length) + 23], ["sign", y(0)]]) {
    svg.append(shape("text", { x: LEFT - 4, y: top, "text-anchor": "end" }, text));
  }
  byId("scale").replaceChildren(...SPEED_COLOURS.map((colour, index) => {
    const key = html("span", "", `${Math.round(index * band)}+`);
    key.style.setProperty("--key", colour);
    return key;
  }), unit);
}

function drawScores({ scores }) {
  const roles = Object.keys(scores);
  const cell = (role, minutes) => {
    const score = scores[role].find((score) => score.horizon_min === minutes);
    return score ? `${Math.round(score.mae_s)} s, ${Math.round(score.inside * 100)}% in range` : "";
  };
  const rows = scores.snapshot.map(({ horizon_min }) => row("td", [`+${horizon_min}\u00a0min`, ...roles.map((role) => cell(role, horizon_min))]));
  byId("scores").replaceChildren(...(rows.length ? [row("th", ["leaving", ...roles]), ...rows] : [row("td", ["No trip has ended yet."])]));
}

function draw(view) {
  const status = view.status, route = status.routes[view.route.id], chooser = byId("route");
  document.title = byId("site").textContent = status.site;
  const model = status.model ? `model ${status.model}` : "no model";
  const siteFile = status.site_file?.id ? `, deployed site file ${status.site_file.id}` : "";
  byId("about").replaceChildren(...words(`${model}${siteFile}, up ${(status.uptime_s / 3600).toFixed(1)} h, version ${status.version}`));
  byId("problems").replaceChildren(...status.problems.map((problem) => html("li", "", ...words(problem))));
  if (chooser.dataset.labels !== JSON.stringify(view.labels)) {
    chooser.dataset.labels = JSON.stringify(view.labels);
    chooser.replaceChildren(...Object.entries(view.labels).map(([id, label]) => new Option(label, id, false, id === view.route.id)));
  }
  byId("basis").replaceChildren(...words(route.reason ? `${route.basis}: ${route.reason}` : `from the ${route.basis}`));
  drawWhen(view);
  drawDetectors(view);
  drawSigns(view);
  drawTimes(view);
  drawSpeeds(view);
  drawScores(route);
}

async function refresh() {
  let verdict = "no answer";
  try {
    const response = await fetch(`view?route=${encodeURIComponent(byId("route").value)}`, { signal: AbortSignal.timeout(6000) });
    const view = await response.json();
    draw(view);
    verdict = view.status.verdict;
  } catch (error) {
    console.warn(error);
  }
  document.body.classList.toggle("lost", verdict === "no answer");
  Object.assign(byId("verdict"), { className: `badge ${verdict}`, textContent: verdict });
}

byId("route").addEventListener("change", refresh);
(async function keepFresh() {
  await refresh();
  setTimeout(keepFresh, REFRESH_MS);
})();
