"""The cases of unchanged.py. Each leaves files in its own folder, and finds its inputs in `in/`.

They must run on every commit that they are compared with, so they keep to the public API and the
command line wherever they can. Imports are late, as mqtt_cases.py first replaces the clock.
"""

import io
import json
import os
import re
import shlex
import shutil
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from random import Random

TESTS = Path(__file__).parents[1]
CASES = {}

INPUTS = {
    "fixed.py": "import cachefleet\n\nclass RULE(cachefleet.Rule):\n    leading = True\n\n"
    "    def wake(self, view):\n        return [50, 51, 52]\n",
    "latest.py": "import cachefleet\n\nclass RULE(cachefleet.Rule):\n    wakes = learns = False\n\n"
    "    def hear(self, view, request):\n        return [request.file]\n",
    "overfull.py": "import cachefleet\n\nclass RULE(cachefleet.Rule):\n    leading = True\n\n"
    "    def wake(self, view):\n        if view.own.files:\n            return range(9)\n"
    "        return None\n",
    "raising.py": "import cachefleet\n\nclass GUARD(cachefleet.Guard):\n"
    "    def permits(self, gain, now):\n        return 1 // 0\n",
    "faults.toml": '[stations]\nlayout = "poisson"\ncount = 9\ndensity = 4\n'
    '[network]\ndelay = "exp:300ms"\nloss = 0.1\nduplicate = 0.1\npartition = ["s01,s02@2s-9s"]\n'
    '[[events]]\nat = "4s"\nfail = ["s03"]\ndelay = "uniform:0,1s"\n'
    '[[events]]\nat = "12s"\nrecover = ["s03"]\npromote = [40, 41]\n'
    '[[events]]\nat = "18s"\nrestart = true\nzipf = 0.7\nloss = 0\n',
    "start.csv": "station,file_1,file_2\ns01,7,8\ns02,1,9\n",
    "degrees.csv": "x,y\n" + "".join(f"13.{n:04},52.{n * 7 % 2100:04}\n" for n in range(2100)),
    "ping.csv": "rtt_ms\n10\n20\n300\n",
    "commas.csv": 'delay_ms,host\n"1,200",a\n"1,300",b\n',
}
DATES = (
    *("2024-03-{0:02}", "{0}/3/2024", "3/{0}/24", "{0:02}.03.2024 10:00", "{0} Mar 2024"),
    *("March {0}, 2024", "2024-{0:02}", "week {0}", "{1} 2024", "17000000{0:02}", "{0} mars 2024"),
    "Fri Mar {0} 10:00:00 2024",
)


def write_inputs(folder):
    random, sized, served = Random(0), ["time,file,user,size\n"], []
    for number in range(3000):
        file, user = int(random.paretovariate(0.4)) % 150, random.randrange(40)
        sized.append(f"{1_700_000_000 + number // 7},f{file},u{user},{2000 + 300 * file}\n")
        when = f"01/Aug/1995:00:{number // 60:02}:{number % 60:02} -0400"
        served.append(
            f'h{user} - - [{when}] "GET /{file} HTTP/1.0" {200 + number % 9 // 8 * 204} 9\n'
        )
    texts = INPUTS | {"sized.csv": "".join(sized), "access.log": "".join(served)}
    for number, form in enumerate(DATES):
        months = ("Feb", "Apr", "Sep", "Dec")
        rows = [
            f'"{form.format(day, month)}",f{file},{day * file + 50 // file}\n'
            for day, month in zip((2, 4, 9, 12), months, strict=True)
            for file in (1, 2, 3, 4)
        ]
        random.shuffle(rows)
        texts[f"totals-{number}.csv"] = "date,name,views\n" + "".join(rows)
    for name, text in texts.items():
        (folder / name).write_text(text)
    for name in ("cases", "records", "reference"):
        shutil.copytree(TESTS / name, folder / name)


def keep(name, text):
    """Leave a numbered file, so that a case's files sort in the order of its steps."""
    Path(f"{len(list(Path().glob('[0-9]*'))):03}-{name}").write_text(text)


def command(line):
    """Run a command, which may start with variables, and keep its output and exit code."""
    from cachefleet.cli.main import main

    words, out, err = shlex.split(line), io.StringIO(), io.StringIO()
    variables = dict(word.split("=", 1) for word in words if word.startswith("CACHEFLEET_"))
    os.environ.update(variables)
    with redirect_stdout(out), redirect_stderr(err):
        try:
            code = main(words[len(variables) :])
        except SystemExit as end:
            code = end.code
    for name in variables:
        del os.environ[name]
    keep("stdout", out.getvalue())
    keep("stderr", f"$ {line}\n{err.getvalue()}exit code {code}\n")


def commands(name, *lines):
    CASES[name] = lambda: list(map(command, lines))


def case(function):
    CASES[function.__name__] = function


RUNS = {
    "town": "town",
    "city": "city --seed 3 --no-bound",
    "torus_dsa": "torus --rule dsa --anneal-wakes 20",
    "rrbr": "town --rule rrbr --delay 2s --coordinator-delay 1s",
    "ssa": "town --rule ssa --anneal-wakes 15 --dsa-tau 0.01 --log-format json",
    "meanfield": "town --rule meanfield --anneal-wakes 10 --delay 100ms --epsilon 1e-4",
    "oscillating": "town --density 20 --delay 5s --time-limit 150s",
    "lock": "town --guard lock --delay exp:1s --loss 0.2 --duplicate 0.1 --trace",
    "backoff": "town --guard backoff --delay 2s --fifo --clock lockstep --log-level debug",
    "sizes": "town --size-variance 1 --capacity 4 --delay file:in/ping.csv",
    "cut_off": "town --partition s01,s02 --time-limit 40s --start in/start.csv",
    "faults": "in/faults.toml --seed 2 --trace",
    "faults_lock": "in/faults.toml --guard lock --follow s03",
    "events": "in/events.toml",
    "six_fail": "in/cases/six_fail.toml",
    "own_rule": "town --rule in/rule.py --guard in/guard.py --param p=0.5 --delay 1s",
    "own_class": "town --guard in.guard:Hesitate",
    "own_stopped": "town --rule in/fixed.py",
    "online": "town --requests zipf --rule online --request-count 3000 --delay 1s --trace",
    "online_shots": "town --requests shot-noise --rule online --request-count 4000 --warm-up 0",
    "online_faults": "in/faults.toml --requests zipf --rule online --request-count 2500",
    "online_sizes": "town --requests in/sized.csv --rule online --request-rate log",
    "online_cut_short": "town --requests zipf --rule online --time-limit 9s --guard lock",
    "robr_requests": "in/sites.csv --requests in/requests.csv --guard lock --log-level debug",
    "rival": "town --requests in/access.log --rule 2lru-lazy --param c=4 --files 9",
    "own_requests": "town --requests zipf --rule in/latest.py --request-count 1500",
}
for name, options in RUNS.items():
    plots = "--plots png" if name in ("faults", "online_faults") else ""
    commands(
        f"simulate_{name}",
        f"simulate {options} --out run",
        f"report run {plots} {'--no-bound' if name == 'city' else ''}",
        "inspect " + re.sub(r"--(no-bound|trace|(log-\w+|follow) \w+)", "", options),
    )

NAMES = (
    "run simulate agent coordinator users compose inject sweep compare news inspect report paper"
)
commands(
    "help",
    "--help",
    *(f"{name} --{kind}" for name in NAMES.split() for kind in ("help", "help-all")),
)
commands(
    "inspect",
    *(f"inspect in/cases/{path.name} --json" for path in sorted(TESTS.glob("cases/*.*"))),
    *(
        f"inspect town {option} in/{name}"
        for option in ("--popularity", "--requests")
        for name in (
            *(f"cases/{path.name}" for path in sorted(TESTS.glob("cases/*.*"))),
            *(f"totals-{number}.csv" for number in range(len(DATES))),
            *("sized.csv", "access.log", "requests.csv"),
        )
    ),
)
commands(
    "ignored_settings",
    "inspect town --ssa-p 0.9 --anneal-wakes 3 --shot-life 99 --warm-up 0 --request-columns a=b",
    "inspect town --requests shot-noise --rule online --guard lock --zipf 2 --dsa-shrink 0.5",
    "inspect in/sites.csv --count 4 --density 2 --popularity in/sized.csv --zipf 2",
    "inspect in/sites.csv --requests in/requests.csv --request-count 9999 --shot-volume 5",
    "compare --policies popular,greedy --seeds 2 --delay 1s --ssa-p 1 --no-pace --rule ssa --json",
    "compare --policies robr --seeds 1 --ssa-p 0.9 --param q=1 --rule dsa --json",
    "sweep --vary ssa-p=0.1,0.9 --vary delay=0 --delay 1s --no-pace --seeds 1 --out swept",
)
commands(
    "refusals",
    *(
        f"{given.format(variable=option.upper().replace('-', '_'), option=option)}={value}{rest}"
        for option, value in (
            *(("loss", 2), ("rule", "online"), ("rule", "robber"), ("guard", "in/rule.py")),
            *(("rule", "absent.py"), ("param", "x=1"), ("crs", "EPSG:2154"), ("fifo", "maybe")),
            *(("start", "in/ping.csv"), ("delay", "file:in/commas.csv"), ("size-unit", 5)),
            *(("user-columns", "lat=a"), ("partition", "s99"), ("popularity-columns", "a=b")),
        )
        for given, rest in (("CACHEFLEET_{variable}", " inspect"), ("inspect --{option}", ""))
    ),
    *(
        f"CACHEFLEET_{variable} inspect in/sites.csv"
        for variable in (
            *("CRS=nowhere", "COLUMNS=lat=nope", "COLUMNS=nope=1", "WHERE=a=b", "WITHIN=1km"),
            *("NEAR=0,0", "BBOX=0,0,1,1", "SHEET=x", "START=in/start.csv", "FIFO=Yes"),
        )
    ),
    "inspect in/degrees.csv",
    "simulate --rule in/overfull.py",
    "simulate --guard in/raising.py",
    "simulate --rule in/latest.py",
    "simulate --requests zipf --rule ssa",
    "sweep --guard in/raising.py --seeds 2 --workers 1 --out swept",
    "compare --policies robr --guard in/raising.py --seeds 1 --json",
    "compare --policies online",
    "compare --requests zipf --time-limit 1s --policies online --seeds 1",
    "sweep --vary delay",
    "sweep --plots gif",
    "report in/records/format-1 --plots gif",
    "users",
    "CACHEFLEET_JSON=yes CACHEFLEET_BOUND=off simulate",
)
commands(
    "sweep",
    "sweep --vary delay=0,1s,20s --vary guard=none,lock --time-limit 200s --seeds 3",
    "sweep --vary delay=1s,2s --vary guard=none,lock --time-limit 200s --seeds 4 --json",
)
commands(
    "sweep_requests",
    "sweep --requests zipf --request-count 1500 --vary rule=online,robr,qlru-lazy --seeds 3",
    "sweep --vary 'requests=shot-noise;in/sized.csv' --rule online --request-count 900 --seeds 2"
    " --out other",
)
commands(
    "sweep_own_code",
    "sweep --vary rule=robr,in/rule.py,in/fixed.py --vary forget=0,0.5 --seeds 2 --out swept",
    "sweep --guard in.guard:Hesitate --vary p=0.2,1 --seeds 2",
    "sweep in/sites.csv --users in/sites.csv --vary radius=300,500 --seeds 2 --out users",
)
commands(
    "compare",
    "compare in/reference/small-8.csv --files 30 --anneal-wakes 9 --seeds 2 --out all",
    "compare town --policies robr,in/fixed.py,online --delay 9s --time-limit 99s --seeds 3 --json",
)
commands(
    "compare_requests",
    "compare town --requests zipf --request-count 900 --seeds 2",
    "compare town --requests in/sized.csv --policies online,popular,greedy,informed,in/latest.py"
    " --request-count 900 --seeds 2 --out sized --json",
)
commands("news", "news --request-count 900 --seeds 2 --delays 0,2s,never --delay 1s")
commands(
    "reports",
    "report in/records/format-1 --out released.html",
    "simulate --out a --delay 1s",
    "simulate --out b --guard lock",
    "report a b --out both.html --plots png",
)


@case
def released_sweep():
    shutil.copytree("in/records/sweep-format-1", "swept")
    command("sweep --time-limit 60 --vary delay=0,20s --seeds 3 --out swept")


@case
def killed_runs():
    """Records that stop early, with no result."""
    for name in ("faults", "oscillating", "own_stopped", "town", "online_faults"):
        command(f"simulate {RUNS[name]} --out {name}")
        lines = Path(name, "events.jsonl").read_text().splitlines(keepends=True)
        Path(name, "result.json").unlink()
        for count in (len(lines), len(lines) * 2 // 3, 3):
            Path(name, "events.jsonl").write_text("".join(lines[:count]))
            command(f"report {name} --out {name}-{count}.html")


@case
def paper():
    from cachefleet.studies.paper import replication, runs

    runs.SSA_WAKES = 20
    network, few = runs.load_network("in/reference/small-8.csv"), runs.Repeats(2, 2, 2, 2)
    keep("paper.json", replication.replicate(network, repeats=few).to_json())


def keep_views(found):
    """Keep all that a result or a study offers in a notebook."""
    keep("shown", f"{found!r}\n{found._repr_html_()}")
    keep("rows.json", json.dumps(found.rows()))


@case
def python():
    import cachefleet

    class Shy(cachefleet.Guard):
        def permits(self, gain, now):
            return self.random.random() < 0.5

    serving = {"requests": "zipf", "rule": "online", "request_count": 2000}
    for settings in ({"guard": Shy}, {"rule": "in/fixed.py"}, {"loss": 1}, serving):
        events = []
        result = cachefleet.simulate("town", on_event=events.append, bound="yes", **settings)
        stored = cachefleet.Result.model_validate_json(result.to_json())
        keep("run.json", json.dumps([events, result.curve(), result.stopped, stored.stopped]))
        keep("fingerprint", cachefleet.load_scenario("town", **settings).fingerprint)
        keep_views(result)
    keep("score", repr(cachefleet.score("town", {"s01": [1, 2], "s02": [3]})))
    keep_views(cachefleet.sweep("town", "delay=0,1s", seeds=2, guard=Shy))
    keep_views(cachefleet.sweep("town", {"requests": [None, "zipf"]}, seeds=2, request_count=500))
    keep_views(cachefleet.compare("town", ["robr", "greedy"], seeds=2, files=20))
    keep_views(cachefleet.compare("town", ["online", "hindsight"], seeds=2, **serving))
    keep_views(cachefleet.news("town", ["0"], seeds=2, request_count=500))
    for mistake in (
        lambda: cachefleet.score("town", {"s99": [1]}),
        lambda: cachefleet.score("town", {"s01": [999]}),
        lambda: cachefleet.simulate({"x": [0], "why": [1]}),
        lambda: cachefleet.simulate("town", log="perhaps"),
        lambda: cachefleet.simulate("town", wak=1),
        lambda: cachefleet.sweep("town", "delay"),
    ):
        try:
            mistake()
        except cachefleet.InputError as error:
            keep("refusal", str(error))


@case
def stepped():
    import cachefleet

    for name, settings in (("known", {}), ("requests", {"requests": "zipf", "rule": "online"})):
        run = cachefleet.Simulation("town", out=name, trace=True, request_count=4000, **settings)
        run.advance(8).inject(fail="s03", delay="1s", partition="s05@1s-4s").advance(8)
        run.inject(promote=[60], recover="s03").advance(8).inject(restart=True, reset=True)
        keep("result.json", run.advance().result().to_json())
        command(f"report {name}")
