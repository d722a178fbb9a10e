// What the views show for a fleet that serves requests; popularity.js explains the entries. Its
// frames have `traffic` and each station's `counts`. Its charts have what RequestHistory.chart
// gives them. RATIOS comes from the table of measures.

const ratioText = (value) => value?.toFixed(4) ?? "–";
const gapOf = ({ hit_ratio, twin_hit_ratio }) => (twin_hit_ratio === null ? null : hit_ratio - twin_hit_ratio);

function gapText(phase, digits = 4) {
  const gap = gapOf(phase);
  if (gap === null) return "–";
  const size = Math.abs(gap).toFixed(digits);
  const sign = Number(size) ? (gap < 0 ? "−" : "+") : "";
  return sign + size + ` ± ${phase.margin?.toFixed(digits) ?? "?"}`;
}

/** Each pane has a `curve` for a run, and a `mean` for a phase. It shows if any run `needs` it. */
const PANES = [
  { key: "curve", title: "Hit ratio", share: 1.6, needs: () => true, curve: (run) => run.curve, mean: (phase) => phase.hit_ratio },
  {
    key: "gap",
    title: "Fleet − twin",
    share: 1,
    needs: (run) => run.twin.length > 0,
    curve: (run) => run.twin.map(([t, twin], i) => [t, twin === null ? null : run.curve[i][1] - twin]),
    mean: gapOf,
  },
  { key: "backhaul", title: "Backhaul", share: 0.9, needs: (run) => !run.mirrored, curve: (run) => run.backhaul, mean: (phase) => phase.backhaul },
];

const REQUESTS = {
  name: "requests",
  chartTitle: (runs) => (runs.every((run) => run.mirrored) ? "Hit ratio" : "Hit ratio and backhaul"),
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
  phaseTitles: (paired) => ["Requests scored", "Hit ratio", ...(paired ? ["Twin", "Difference, with its 95% interval"] : [])],
  phaseCells: (phase, paired) =>
    [count(phase.requests), ratioText(phase.hit_ratio), ...(paired ? [ratioText(phase.twin_hit_ratio), gapText(phase)] : [])],
  latestAfter: LATEST_SECONDS,
  legend: requestLegend,
  panes: requestPanes,
  describe: describeRequests,

  drawBackground(pen, run, { x, left, right }, { key, y, top, bottom }) {
    shadeWarmUp(pen, left, top, Math.max(0, x(run.scored_from ?? run.end) - left), bottom - top);
    if (key === "gap") drawTwin(pen, [[left, y(0)], [right, y(0)]]);
  },

  drawCurve(pen, steps, run, number, axes, pane, inFocus) {
    if (pane.key === "curve" && inFocus) drawTwin(pen, steps(run.twin, run.until));
    pen.globalAlpha = 0.6;
    drawRun(pen, steps(pane.curve(run), run.until), number, 1);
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

/** Each pane is scaled to what is in view after the cold start. */
function requestPanes(runs, focus, from, to) {
  const panes = PANES.filter(({ needs }) => runs.some(needs));
  const total = panes.reduce((sum, { share }) => sum + share, 0);
  return panes.map((pane) => {
    const values = runs.flatMap((run, number) => {
      const since = to > run.warm ? Math.max(from, run.warm) : from;
      const curves = [pane.curve(run), pane.key === "curve" && number === focus ? run.twin : []];
      const steps = curves.flatMap((curve) => curve.filter(([t], n) => t <= to && (curve[n + 1]?.[0] ?? Infinity) > since));
      const means = run.means.filter(({ start, end }) => start <= to && end > from);
      return [...steps.map(([, value]) => value), ...means.map(pane.mean), pane.key === "gap" ? 0 : null];
    }).filter((value) => value !== null);
    const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
    const margin = Math.max(0.08 * (high - low), 0.005);
    return { ...pane, share: pane.share / total, low: low - margin, high: high + margin };
  });
}

const drawTwin = (pen, points) => strokePath(pen, points, theme.soft, 1.2, [3, 2]);

function shadeInterval(pen, x, y, width, height, number) {
  Object.assign(pen, { fillStyle: theme[RUN_TONES[number % RUN_TONES.length]], globalAlpha: 0.18 }).fillRect(x, y, width, height);
  pen.globalAlpha = 1;
}

/** Draw the mean of each phase, and if `named`, its value where there is room. */
function drawMeans(pen, run, number, { x, left, right }, { key, y, mean, top, bottom }, named) {
  const phases = run.means.filter((phase) => mean(phase) !== null);
  for (const phase of phases) {
    const [start, end, level] = [x(phase.start), x(phase.end), y(mean(phase))];
    const half = key === "gap" && phase.margin ? y(0) - y(phase.margin) : 0;
    shadeInterval(pen, start, level - half, end - start, 2 * half, number);
    drawRun(pen, [[start, level], [end, level]], number, 3);
  }
  let taken = right + 6;
  for (const phase of named ? phases.toReversed() : []) {
    const [start, end, level] = [Math.max(x(phase.start), left), Math.min(x(phase.end), right), y(mean(phase))];
    const text = key === "gap" ? gapText(phase, 3) : mean(phase).toFixed(3);
    const half = pen.measureText(text).width / 2 + 2;
    const middle = clamp((start + end) / 2, left + half, right - half);
    if (end <= start || middle + half + 2 > taken || level < top || level > bottom) continue;
    label(pen, text, middle, level + (level - top < 18 ? 10 : -9), "center", theme.ink);
    taken = middle - half;
  }
}

function shadeWarmUp(pen, x, y, width, height) {
  Object.assign(pen, { fillStyle: theme.empty, globalAlpha: 0.22 }).fillRect(x, y, width, height);
  pen.globalAlpha = 1;
}

function requestLegend(names, focus, { scored_from, twin, twin_note }) {
  const thin = legendItem((pen, x, y) => drawRun(pen, [[x - 9, y], [x + 9, y]], 0, 1), "recent requests");
  const warmUp = legendItem((pen, x, y) => shadeWarmUp(pen, x - 9, y - 6, 18, 12), "warm-up, not scored");
  const ofTwin = [
    legendItem((pen, x, y) => drawTwin(pen, [[x - 9, y], [x + 9, y]]), "twin: the same requests, no faults"),
    legendItem((pen, x, y) => shadeInterval(pen, x - 9, y - 6, 18, 12, focus), "95% interval"),
  ];
  return [
    ...(names.length === 1 ? [thin] : POPULARITY.legend(names)),
    legendItem(runSample(focus), "mean of a phase"),
    ...(twin.length ? ofTwin : []),
    ...(scored_from === 0 ? [] : [warmUp]),
    ...(twin_note ? [element("li", { id: "twin-note" }, twin_note)] : []),
  ];
}

function describeRequests(run, t) {
  const step = t <= run.until ? run.curve.findLastIndex(([since]) => since <= t) : -1;
  if (step < 0) return [];
  const phase = run.means.find(({ start, end }) => start <= t && t <= end);
  const line = (name, [, value], key) => `${name}: ${ratioText(value)}${phase ? ` (mean ${ratioText(phase[key])})` : ""}`;
  const hit = line(run.label ?? "hit ratio", run.curve[step], "hit_ratio");
  if (run.label) return [hit];
  return [
    hit,
    ...(run.twin.length ? [line("twin", run.twin[step], "twin_hit_ratio")] : []),
    ...(run.mirrored ? [] : [line("backhaul", run.backhaul[step], "backhaul")]),
  ];
}
