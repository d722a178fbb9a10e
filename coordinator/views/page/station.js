// The panel that shows one station, or else the run's events.

const FEW_CHIPS = 6;
const MOST_CHIPS = 1000;
const MOST_EVENTS = 100;
const STATE_WORDS = {
  settled: "settled",
  serving: "serving",
  moving: "moving: not yet settled on the latest placements",
  offline: "offline: its cache counts as empty",
  missing: "missing: not heard from",
  stopped: "stopped: it has a better move, but its rule makes no more",
  disputed: "disputed: it claims to be settled, but has a better move",
};

const soft = (text) => element("span", { className: "soft" }, text);
const some = (files) =>
  files.slice(0, 8).join(", ") + (files.length > 8 ? ` and ${count(files.length - 8)} more` : "");
const localText = ({ mode }, value) => value?.toFixed(4) ?? mode.noLocal;

function chips(items, textOf, onPick, chosen, most = FEW_CHIPS) {
  if (items.length <= most + 2) most = items.length;
  const chip = (text, onclick, ariaPressed) => element("button", { type: "button", onclick, ariaPressed }, text);
  const shown = items.slice(0, most).map((item) => chip(textOf(item), () => onPick(item), item === chosen));
  const showMore = ({ target }) =>
    target.parentNode.replaceChildren(...chips(items, textOf, onPick, chosen, most + MOST_CHIPS));
  if (items.length > most) shown.push(chip(`${count(items.length - most)} more…`, showMore, null));
  return items.length ? shown : [soft("none")];
}

function describeView({ recent, view }, neighbours) {
  const words = ({ stale, age, misjudged }) => {
    const names = misjudged ? ` (${some(misjudged)})` : "";
    return stale ? `${count(stale)} of ${plural(neighbours, "neighbour")} out of date${names}, by up to ${duration(age)}` : "fresh";
  };
  const parts = [];
  if (view) parts.push(`Now, by its last report: ${words(view)}.`);
  if (recent.length) parts.push(`At its last move: ${words(recent.at(-1))}.`);
  return parts.join(" ") || "It has made no move to judge by.";
}

function moveItem(move) {
  const size = Math.abs(move.gain);
  const amount = size >= 1e-5 ? size.toFixed(5) : size.toExponential(1);
  const gain = "gain" in move ? (move.gain < 0 ? "−" : "+") + amount : "";
  const parts = [["dropped", move.dropped], ["took", move.took]].filter(([, files]) => files.length);
  const text = parts.map(([verb, files]) => `${verb} ${some(files)}`).join("; ");
  return element("li", {},
    soft(duration(move.t)),
    element("span", {}, text, move.stale ? soft(` (view\u00a0${duration(move.age)}\u00a0old)`) : ""),
    element("span", { className: move.harmful ? "harm" : "" }, move.harmful ? `harmful ${gain}` : gain));
}

class Panel {
  constructor(parent, onStation, onFile) {
    Object.assign(this, { parent, onStation, onFile });
    const rows = {
      state: "State", requests: "Requests", files: "Files", neighbours: "Neighbours", view: "View", moves: "Recent moves",
    };
    this.cells = {};
    this.list = element("dl");
    for (const [key, title] of Object.entries(rows)) {
      const className = key === "files" || key === "neighbours" ? "chips" : "";
      this.cells[key] = element("dd", { id: `station-${key}`, className });
      this.list.append(element("dt", {}, title), this.cells[key]);
    }
  }

  showEvents(marks) {
    const latest = marks.slice(-MOST_EVENTS).reverse();
    write("station-name", "Events");
    refill(this.parent, latest, () => [
      element("p", { className: "soft" }, "Click a station on the map for its files, neighbours and moves."),
      element("ul", { className: "log" }, ...latest.map((mark) => {
        const sign = element("span", {}, `${MARKS[mark.kind].sign} `);
        sign.style.color = theme[MARKS[mark.kind].tone];
        return element("li", {}, soft(duration(mark.t)), element("span", {}, sign, markText(mark)));
      })),
    ]);
  }

  /** `details` has its `recent` moves and its `view`, or is null while they are on their way. */
  showStation(scene, frame, station, details, file) {
    const { cells } = this;
    const [files, neighbours] = [frame.files[station], scene.neighbours[station]];
    write("station-name", `Station ${scene.ids[station]}`);
    refill(this.parent, station, () => [this.list]);
    const local = `${scene.mode.localName} ${localText(scene, frame.local[station])}`;
    write("station-state", `${STATE_WORDS[frame.states[station]]} · ${local}`);
    const { ownRow, ownText, movesTitle } = scene.mode;
    for (const row of ["requests", "view"]) cells[row].hidden = cells[row].previousSibling.hidden = row !== ownRow;
    cells.moves.previousSibling.textContent = movesTitle;
    write(`station-${ownRow}`, ownText(frame, station, details, neighbours.length));
    refill(cells.files, [files, file], () => chips(files, String, this.onFile, file));
    refill(cells.neighbours, neighbours.map((m) => [m, scene.ids[m]]), () =>
      chips(neighbours, (m) => scene.ids[m], this.onStation));
    refill(cells.moves, details?.recent, () =>
      details?.recent.length
        ? [element("ul", { className: "log" }, ...details.recent.map(moveItem).reverse())]
        : [soft(details ? "none" : "…")]);
  }
}
