import { clock, DAY, drawSpeeds, drawTimes, HOUR } from "./charts.js";
import {
  age, badge, blockageBadge, byId, choice, chosen, duration, errorText, faces, facts, html, keepFresh, localTime, plural,
  problemItem, redraw, remember, setText, signNotes,
} from "./parts.js";

const SPANS = [["", "6 h"], ["24", "day"], ["168", "week"]];
const row = (tag, cells) => html("tr", "", ...cells.map((cell) => html(tag, "", cell)));
let latest, charted;

const signs = (list) => list.flatMap((sign) => [
  html("h2", "tags", `Sign ${sign.id}`, badge(sign.state)),
  faces(sign, false),
  html("p", "tags", ...signNotes(sign), html("span", "quiet", sign.reason)),
]);

const routes = (list) => list.map((route) => {
  const basis = route.seconds ? `from the ${route.basis}, at ${route.time ? localTime(route.time) : "an unknown time"}` : "";
  return html("div", "route",
    html("h2", "", route.label), html("b", "minutes", route.seconds ? `${(route.seconds / 60).toFixed(1)} min` : "no time"),
    html("p", "tags", route.blockage && blockageBadge(route.blockage), html("span", "quiet", [basis, route.reason].filter(Boolean).join(": "))));
});

function detectors(list) {
  const unwell = list.filter(({ state }) => state !== "ok");
  return [
    html("p", "tags", ...list.map(({ id, state }) => html("span", `badge ${state === "ok" ? "plain" : "warn"}`, id))),
    ...unwell.map(({ id, state, reason }) => html("p", "quiet", html("b", "", id), ` ${reason || state}`)),
  ];
}

function scores(byRole) {
  const roles = Object.keys(byRole), horizons = [...new Set(Object.values(byRole).flat().map((score) => score.horizon_min))];
  const cell = (role, minutes) => {
    const score = byRole[role].find((score) => score.horizon_min === minutes && score.mae_s !== null);
    const trips = score && `${plural(score.trips, "trip")}, ${Math.round(score.inside * 100)}% in range`;
    return score && html("span", "", html("b", "", `${Math.round(score.mae_s)}\u00a0s`), " ", html("span", "quiet", trips));
  };
  const rows = horizons.map((minutes) => row("td", [`+${minutes}\u00a0min`, ...roles.map((role) => cell(role, minutes))]));
  return rows.length ? [row("th", ["leaving", ...roles]), ...rows] : [row("td", ["No trip has ended yet."])];
}

function record([changes, timezone]) {
  const when = clock(timezone, { ...DAY, ...HOUR, second: "2-digit" });
  return changes.map(({ time, sign, state, phases, reason }) => html("li", "",
    html("span", "quiet when", when(time)),
    html("span", "tags", ...phases.map((lines) => html("span", "said", lines.join(" / "))), state !== "showing" && badge(state)),
    html("span", "quiet why", `${sign} · ${reason}`)));
}

function drawCharts(view) {
  const key = JSON.stringify([view.history, view.predictions, Math.floor(view.last / 60), view.last - view.first, byId("times").clientWidth]);
  if (key === charted) return;
  charted = key;
  byId("road").hidden = !view.history;
  byId("uncollected").hidden = !!view.history;
  drawTimes(view);
  if (view.history) drawSpeeds(view);
}

function draw(view) {
  const { site, record: kept } = (latest = view);
  document.title = `${site.site}: ${site.verdict}`;
  byId("site").hidden = false;
  redraw(byId("verdict"), site.verdict, (verdict) => [badge(verdict)]);
  redraw(byId("problems"), site.problems, (problems) => problems.map(problemItem));
  redraw(byId("signs"), site.signs, signs);
  redraw(byId("routes"), site.routes, routes);
  redraw(byId("about"), [age(site), site], () => facts([
    ["last report", age(site)], ["error", errorText(site)], ["model", site.model ?? "none"], ["shadow", site.shadow],
    ["version", site.version], ["running for", site.verdict !== "down" && view.uptime_s && duration(view.uptime_s)],
    ["clock", site.clock !== "wall" && site.clock], ["time zone", view.timezone],
  ]));
  setText(byId("well"), `${site.detectors_ok} of ${site.detectors} well${site.verdict === "down" ? " at its last report" : ""}`);
  redraw(byId("detectors"), view.detectors, detectors);
  redraw(byId("route"), site.routes.map(({ id, label }) => [id, label]), (list) => list.map(([id, label]) => new Option(label, id, false, id === view.route)));
  redraw(byId("spans"), chosen("hours"), (now) => SPANS.map(([hours, label]) => choice([label], hours === now, () => choose("hours", hours))));
  redraw(byId("scores"), view.scores, scores);
  const total = kept?.total ?? 0, changes = kept?.changes ?? [];
  setText(byId("changes"), total > changes.length ? `the last ${changes.length} of ${plural(total, "change")}` : plural(total, "change"));
  redraw(byId("record"), [changes, view.timezone], record);
  drawCharts(view);
}

const choose = (key, value) => (remember(key, value), refresh());
const refresh = keepFresh(() => `api/site${location.search}`, draw);
setText(byId("name"), chosen("name"));
byId("route").addEventListener("change", () => choose("route", byId("route").value));
addEventListener("resize", () => latest && drawCharts(latest));
