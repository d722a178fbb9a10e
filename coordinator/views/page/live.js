// Drives the dashboard from the coordinator. It asks again only once it has drawn the last answer,
// so a slow browser asks less often, and each answer holds the whole run so far.

const POLL_MS = 250;
const HIDDEN_POLL_MS = 1500;
const RETRY_MS = 1500;
const AFTER_THE_END_MS = 5000;
const PAUSE_FOR_EACH_MS_DRAWN = 4;
const PATIENCE_MS = 20000;

let state = null;
let details = {};
let held = null;

const controls = new Controls();

/** The panel is drawn at each new frame and each new selection, and the controls follow both. */
class LiveDashboard extends Dashboard {
  renderPanel() {
    super.renderPanel();
    controls.show(this.scene, this.frame, this.selected);
  }
}

const dashboard = new LiveDashboard((station) => {
  if (state.ended) return { recent: state.recent[station] ?? [], view: null };
  if (details.from !== state || details.station !== station) fetchDetails(station);
  return details.answer;
});

dashboard.chart.live = true;

async function ask(path) {
  const answer = await fetch(`api/${path}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!answer.ok) throw new Error(`${path}: ${answer.status}`);
  return answer.json();
}

async function fetchNews() {
  const next = await ask("state");
  const scene = next.run === dashboard.scene?.run ? null : await ask("scene");
  if (scene && scene.run !== next.run) throw new Error("the coordinator has restarted meanwhile");
  if (scene) held = null;
  next.files ??= await fetchFiles(next.states.length);
  return { next, scene };
}

/** The state leaves out the files of large caches, so the page keeps them and asks for changes. */
async function fetchFiles(stations) {
  held ??= { serial: 0, lists: Array.from({ length: stations }, () => []) };
  const { serial, files, changes = [] } = await ask(`files/${held.serial}`);
  const lists = files ?? [...held.lists];
  const sets = new Map();
  for (const [station, took, dropped] of changes) {
    if (!sets.has(station)) sets.set(station, new Set(lists[station]));
    for (const file of dropped) sets.get(station).delete(file);
    for (const file of took) sets.get(station).add(file);
  }
  for (const [station, set] of sets) {
    lists[station] = [...set];
    if (typeof lists[station][0] === "number") lists[station].sort((a, b) => a - b);
  }
  held = { serial, lists };
  return lists;
}

/** The last answer for a station stays on show until the next has come. */
async function fetchDetails(station) {
  const same = details.station === station && details.from.run === state.run;
  if (same && details.pending) return;
  const request = (details = { station, from: state, answer: same ? details.answer : null, pending: true });
  request.answer = await ask(`station/${station}`).catch(() => request.answer);
  request.pending = false;
  if (details === request) dashboard.renderPanel();
}

function showLink(link, text) {
  byId("source").dataset.link = link;
  write("source", text);
  document.body.classList.toggle("stale", link === "lost");
}

async function poll() {
  const news = await fetchNews().catch(() => null);
  let pause = document.hidden ? HIDDEN_POLL_MS : POLL_MS;
  if (news === null) {
    pause = RETRY_MS;
    if (!state?.ended) showLink("lost", "No connection; retrying");
  } else {
    if (news.scene) {
      dashboard.setScene(news.scene);
      dashboard.chart.zoomTo(null);
    }
    state = news.next;
    const began = performance.now();
    dashboard.show(state, [state.chart]);
    pause = Math.max(pause, PAUSE_FOR_EACH_MS_DRAWN * (performance.now() - began));
    document.title = `${state.verdict.title} · ${dashboard.scene.name} · cachefleet`;
    showLink(...(state.ended ? ["ended", "Run ended"] : ["live", "Live"]));
    if (state.ended) pause = AFTER_THE_END_MS; // another run may take over the port
  }
  setTimeout(poll, pause);
}

poll();
