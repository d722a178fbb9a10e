// What the views show for a fleet that is told the popularity. requests.js has the same entries
// for one that serves requests, and the dashboard picks one of the two for each scene.

const POPULARITY = {
  name: "popularity",
  chartTitle: () => "Hit probability",
  /** The states that the legend lists even if no station is in them. */
  usualStates: { settled: 0, moving: 0 },
  /** Whether files stay the same for the run. They are then listed by rank, and moves are rare. */
  steady: true,
  localName: "local hit probability",
  noLocal: "no demand here",
  movesTitle: "Recent moves",
  /** The figures beside the verdict, and the row that a station's panel has only in this kind. */
  figures: ["hit"],
  ownRow: "view",
  ownText: (frame, station, details, neighbours) => (details ? describeView(details, neighbours) : "…"),
  spanOf: (frame) => frame.span,

  /** An oscillating fleet has a `mean` over time, which leads, as any one moment of it misleads. */
  renderFigures({ hit, harmful, mean, after_event }, level) {
    const lead = level.popular ? 100 * ((mean ?? hit) / level.popular - 1) : 0;
    const span = after_event ? "since the last event" : "over time";
    write("harmful", `${count(harmful)} harmful`);
    write("hit-name", mean === null ? "Hit probability" : `Hit probability, mean ${span}`);
    write("hit", (mean ?? hit).toFixed(4));
    write("hit-note", `${Math.abs(lead).toFixed(1)}% ${lead <= -0.05 ? "below" : "above"} most popular`);
  },

  /** A report's table of runs, before its last column. */
  runTitles: ["Hit probability", "Last move", "Moves", "Harmful"],
  runCells({ converged_at }, { hit, mean, moves, harmful }) {
    const figure = mean === null ? hit.toFixed(4) : `${mean.toFixed(4)} (mean over time)`;
    return [figure, converged_at === null ? "–" : duration(converged_at), count(moves), count(harmful)];
  },

  /** The table of phases, after its first columns. */
  phaseTitles: () => ["Mean hit probability"],
  phaseCells: (phase) => [ratioText(phase.mean_hit_probability)],

  /** After this long a live chart offers to show only its latest part. */
  latestAfter: Infinity,
  legend: (names) => names.map((name, number) => legendItem(runSample(number), name)),

  panes(runs, focus) {
    const levels = runs[focus].levels.flatMap(({ popular, bound }) => [popular, bound ?? popular]);
    let [low, high] = [Math.min(...levels), Math.max(...levels)];
    for (const run of runs) {
      if (run.curve.length) low = Math.min(low, run.lowest);
      for (const [, hit] of run.curve) high = Math.max(high, hit);
    }
    const spread = Math.max(high - low, 0.002);
    return [{ key: "curve", title: "Share of requests", share: 1, low: low - 0.1 * spread, high: high + 0.04 * spread }];
  },

  drawBackground() {},

  /** `steps` turns a curve and its end into points on the canvas. */
  drawCurve(pen, steps, run, number) {
    drawRun(pen, steps(run.curve, run.end), number, run.curve.length > 600 ? 1.3 : 2);
  },

  describe(run, t) {
    const step = t <= run.end && run.curve.findLast(([since]) => since <= t);
    return step ? [`${run.label ?? "hit probability"}: ${step[1].toFixed(4)}`] : [];
  },
};
