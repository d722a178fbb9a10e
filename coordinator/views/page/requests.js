// What the views show for a fleet that serves requests; popularity.js explains the entries. Its
// frames have `traffic` and each station's `counts`. Its charts have `backhaul`, `means`, `warm`
// and `scored_from`, as RequestHistory gives them. RATIOS comes from the table of measures.

const ratioText = (value) => value?.toFixed(4) ?? "–";

const REQUESTS = {
  name: "requests",
  chartTitle: "Hit ratio and backhaul",
  usualStates: { serving: 0 },
  steady: false,
  localName: "recent hit ratio",
  noLocal: "–",
  movesTitle: "Recent changes",
  figures: RATIOS.map(({ key }) => key),
  ownRow: "requests",
  ownText: (frame, station) => countsText(frame.counts[station]),
  spanOf: (frame) => coarseSpan(frame.local),
  renderFigures: renderTraffic,
  runTitles: [...RATIOS.map(({ label }) => label[0].toUpperCase() + label.slice(1)), "Requests scored", "Moves"],
  runCells: (run, { moves, traffic: { scored } }) =>
    [...RATIOS.map(({ key }) => ratioText(scored[key])), count(scored.requests), count(moves)],
  latestAfter: LATEST_SECONDS,
  legend: requestLegend,
  panes: requestPanes,
  describe: describeRequests,

  drawBackground(pen, run, { x, left }, { top, bottom }) {
    shadeWarmUp(pen, left, top, Math.max(0, x(run.scored_from ?? run.end) - left), bottom - top);
  },

  drawCurve(pen, points, run, number, axes, pane, inFocus) {
    pen.globalAlpha = 0.6;
    drawRun(pen, points, number, 1);
    pen.globalAlpha = 1;
    drawMeans(pen, run, number, axes, pane, inFocus);
  },
};

/** A recent figure leads while the run goes on. The scored one leads after it, or if there is no other. */
function renderTraffic({ hit, traffic: { played, backhaul, scored, final } }) {
  const recent = played === null ? { hit: null, backhaul: null } : { hit, backhaul };
  write("harmful", "");
  for (const { key, label } of RATIOS) {
    const scoredLeads = final || !(key in recent);
    const [lead, other] = scoredLeads ? [scored, recent] : [recent, scored];
    write(`${key}-name`, `${scoredLeads ? "Scored" : "Recent"} ${label}`);
    write(key, ratioText(lead[key]));
    write(`${key}-note`, key in other ? `${scoredLeads ? "recent" : "scored"} ${ratioText(other[key])}` : "");
  }
}

/** The stations' range as it is now, in coarse steps so that the colours don't flicker. */
function coarseSpan(local) {
  const known = local.filter((value) => value !== null);
  if (!known.length) return [0, 1];
  const low = Math.min(Math.floor(known.reduce((a, b) => Math.min(a, b)) * 10), 9);
  return [low / 10, Math.max(Math.ceil(known.reduce((a, b) => Math.max(a, b)) * 10), low + 1) / 10];
}

const countsText = ([heard, hits, served]) =>
  `${count(heard)} heard · ${plural(hits, "hit")} · ${count(served)} of them served by this station`;

/** Hit ratio above and backhaul below, each scaled to what is in view after the cold start. */
function requestPanes(runs, focus, from, to) {
  return [["curve", "Hit ratio", 0.64], ["backhaul", "Backhaul", 0.36]].map(([key, title, share], i) => {
    const column = 2 + i;
    const values = runs.flatMap((run) => {
      const since = to > run.warm ? Math.max(from, run.warm) : from;
      const steps = run[key].filter(([t], n) => t <= to && (run[key][n + 1]?.[0] ?? Infinity) > since);
      const means = run.means.filter(([t, end]) => t > 0 && t <= to && end > from);
      return [...steps.map(([, value]) => value), ...means.map((mean) => mean[column])];
    });
    const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
    const margin = Math.max(0.08 * (high - low), 0.005);
    return { key, title, share, column, low: low - margin, high: high + margin };
  });
}

/** Draw the mean of each stretch between events, and if `named`, its value where there is room. */
function drawMeans(pen, { means }, number, { x, left, right }, { y, column, top, bottom }, named) {
  for (const mean of means) drawRun(pen, [[x(mean[0]), y(mean[column])], [x(mean[1]), y(mean[column])]], number, 3);
  let taken = right + 6;
  for (const mean of named ? means.toReversed() : []) {
    const [start, end, level] = [Math.max(x(mean[0]), left), Math.min(x(mean[1]), right), y(mean[column])];
    const middle = clamp((start + end) / 2, left + 18, right - 18);
    if (end <= start || middle + 20 > taken || level < top || level > bottom) continue;
    label(pen, mean[column].toFixed(3), middle, level + (level - top < 18 ? 10 : -9), "center", theme.ink);
    taken = middle - 18;
  }
}

function shadeWarmUp(pen, x, y, width, height) {
  Object.assign(pen, { fillStyle: theme.empty, globalAlpha: 0.22 }).fillRect(x, y, width, height);
  pen.globalAlpha = 1;
}

function requestLegend(names, focus, { scored_from }) {
  const thin = legendItem((pen, x, y) => drawRun(pen, [[x - 9, y], [x + 9, y]], 0, 1), "recent requests");
  const warmUp = legendItem((pen, x, y) => shadeWarmUp(pen, x - 9, y - 6, 18, 12), "warm-up, not scored");
  return [
    ...(names.length === 1 ? [thin] : POPULARITY.legend(names)),
    legendItem(runSample(focus), "mean between events"),
    ...(scored_from === 0 ? [] : [warmUp]),
  ];
}

function describeRequests(run, t) {
  const step = t <= run.until ? run.curve.findLastIndex(([since]) => since <= t) : -1;
  if (step < 0) return [];
  const mean = run.means.find(([start, end]) => start <= t && t <= end);
  const line = (name, value, column) => `${name}: ${ratioText(value)}${mean ? ` (mean ${ratioText(mean[column])})` : ""}`;
  const hit = line(run.label ?? "hit ratio", run.curve[step][1], 2);
  return run.label ? [hit] : [hit, line("backhaul", run.backhaul[step][1], 3)];
}
