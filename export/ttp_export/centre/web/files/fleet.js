import {
  age, badge, blockageBadge, byId, choice, chosen, errorText, faces, facts, html, keepFresh, plural, problemItem, redraw,
  remember, setText, signNotes, toneOf,
} from "./parts.js";

const BATCH = 40, AHEAD_PX = 800, MANY = 120, MOST_PROBLEMS = 2;
const KINDS = new Map([
  ...["down", "failing", "degraded", "ok"].map((verdict) => [verdict, (site) => site.verdict === verdict]),
  ["blocked", (site) => site.routes.some((route) => route.blockage)],
  ["override", (site) => site.signs.some((sign) => sign.override)],
]);
const cards = new Map();
let sites = [], shown = [], wanted = BATCH;

function searchable(site) {
  const signs = site.signs.flatMap((sign) => [sign.id, sign.state, ...sign.lines]);
  const routes = site.routes.flatMap((route) => [route.id, route.label]);
  return [site.site, site.verdict, site.model, site.shadow, site.version, ...site.problems, ...signs, ...routes].join("\n").toLowerCase();
}

function body(site) {
  const more = site.problems.length - MOST_PROBLEMS;
  const problems = [...site.problems.slice(0, MOST_PROBLEMS), ...(more > 0 ? [`and ${more} more`] : [])];
  return [
    ...site.signs.flatMap((sign) => [
      faces(sign, true),
      html("p", "tags", html("span", "quiet", sign.id), sign.live && sign.state !== "showing" && badge(sign.state), ...signNotes(sign)),
    ]),
    site.blockages.length > 0 && html("p", "tags", ...site.blockages.map(blockageBadge)),
    problems.length > 0 && html("ul", "problems", ...problems.map(problemItem)),
    site.version !== null && html("dl", "", ...facts([
      ["error", errorText(site)], ["model", site.model ?? "none"], ["shadow", site.shadow], ["version", site.version],
    ])),
  ];
}

function cardOf(site) {
  if (!cards.has(site.site)) {
    const link = html("a", "", site.site), parts = { verdict: html("span"), age: html("span", "age quiet"), body: html("div", "body") };
    link.href = `site?name=${encodeURIComponent(site.site)}`;
    const head = html("div", "head", html("h2", "", link), parts.verdict, parts.age);
    cards.set(site.site, { ...parts, card: html("article", "", head, parts.body) });
  }
  const { card, ...parts } = cards.get(site.site), { age_s, routes, ...steady } = site;
  const blockages = [...new Map(routes.filter((r) => r.blockage).map((r) => [r.blockage.kind, r.blockage])).values()];
  const className = `card ${toneOf(site.verdict)}`;
  if (card.className !== className) card.className = className;
  setText(parts.age, age(site));
  redraw(parts.verdict, site.verdict, (verdict) => [badge(verdict)]);
  redraw(parts.body, { ...steady, blockages }, body);
  return card;
}

// Only as far as the reader has scrolled, so that a thousand sites load and refresh as fast as forty.
function place() {
  const main = byId("sites"), drawn = shown.slice(0, wanted), names = new Set(drawn.map((site) => site.site));
  for (const [name, { card }] of cards) if (!names.has(name)) card.remove(), cards.delete(name);
  let next = main.firstElementChild;
  for (const card of drawn.map(cardOf)) {
    if (card === next) next = next.nextElementSibling;
    else main.insertBefore(card, next);
  }
  // Observing anew reports at once, so a screen that is still not full gets another batch.
  end.disconnect();
  if (drawn.length < shown.length) end.observe(document.querySelector("footer"));
}

const end = new IntersectionObserver((entries) => {
  if (entries.at(-1).isIntersecting) (wanted += BATCH), place();
}, { rootMargin: `${AHEAD_PX}px` });

function drawKinds() {
  const counts = [["", sites.length], ...[...KINDS].map(([kind, has]) => [kind, sites.filter(has).length])];
  redraw(byId("kinds"), [counts, chosen("only")], ([counts, only]) => counts.map(([kind, count]) => {
    const tone = !count || !kind ? "" : kind === "blocked" || kind === "override" ? kind : toneOf(kind);
    const choose = () => (remember("only", kind === only ? "" : kind), draw(), byId("kinds").querySelector("[aria-pressed=true]").focus());
    return choice([html("b", "", count), ` ${kind || "all"}`], kind === only, choose, tone);
  }));
}

function draw() {
  const words = byId("filter").value.toLowerCase().split(/\s+/).filter(Boolean), isOfKind = KINDS.get(chosen("only")) ?? (() => true);
  const matches = (text) => words.every((word) => text.includes(word));
  shown = sites.filter((site) => isOfKind(site) && (!words.length || matches(searchable(site))));
  const unwell = sites.filter((site) => site.verdict !== "ok").length;
  document.title = unwell ? `(${unwell}) Fleet` : "Fleet";
  setText(byId("summary"), `${plural(sites.length, "site")}, ${plural(sites.flatMap((site) => site.signs).length, "sign")}`);
  setText(byId("empty"), shown.length ? "" : sites.length ? "No site matches." : "No gateway has reported to this broker yet.");
  byId("sites").classList.toggle("many", shown.length > MANY);
  drawKinds();
  place();
}

byId("filter").value = chosen("filter");
byId("filter").addEventListener("input", () => (remember("filter", byId("filter").value), draw()));
addEventListener("beforeprint", () => ((wanted = shown.length + BATCH), place()));
keepFresh(() => "api/sites", (answer) => ((sites = answer.sites), draw()));
