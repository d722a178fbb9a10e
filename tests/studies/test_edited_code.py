"""A study never shows one piece of code's runs under another's name, or after an edit."""

import importlib
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

from cachefleet import InputError, compare, load_scenario, simulate, sweep
from cachefleet.agents.plugins.user_code import load
from cachefleet.cli.main import main
from cachefleet.studies.sweep import store
from support.clusters import local_cluster

HEAD = """import collections, contextlib, dataclasses, decimal, enum, fractions, os, pathlib, re
from functools import *
from cachefleet import Guard, Rule
"""
BOLD_AND_SHY = HEAD + "".join(
    f"""
class {name}(Guard):
    @cached_property
    def p(self):
        return {p}

    def permits(self, gain, now):
        return self.random.random() < self.p

@cache
def first_of_{name}():
    return {first}

class {name}Rule(Rule):
    leading = True

    def start(self, responder):
        return [first_of_{name}()]
"""
    for name, p, first in (("Bold", 0.9, 0), ("Shy", 0.05, 1))
)
BRIEF = {"files": 4, "capacity": 1}
BOLD, SHY = [3.1, 1.8], [116.8, 37.8]
LATE = "def p():\n    import helper\n    return helper.P"
TOP = "from helper import P\ndef p(): return P"
# Each defines `p()`, which gives 0.9 or 0.05 as `$` does.
EDITS = {
    "constant": "def p(): return $",
    "cache": "@cache\ndef p(): return $",
    "keyword default": "def p(*, value=$): return value",
    "partial": "p = partial(float, $)",
    "partialmethod": "class A:\n def f(s, x): return x\n g = partialmethod(f, $)\np = A().g",
    "dispatch": "@singledispatch\ndef f(x): 0\nf.register(int, lambda x: $)\ndef p(): return f(1)",
    "decorator": "@contextlib.contextmanager\ndef f(): yield $\ndef p():\n with f() as x: return x",
    "bound method": "p = {0: $}.copy\np = partial(lambda f: f()[0], p)",
    "call": "class A:\n def __call__(s): return $\np = A()",
    "setter": "class A:\n x = property(None, lambda s, v: v.append($))\n"
    "def p():\n A().x = v = []\n return v[0]",
    "slots": "class A:\n __slots__ = 'x',\na = A()\na.x = $\ndef p(): return a.x",
    "dataclass": "@dataclasses.dataclass\nclass A:\n x: float = $\ndef p(): return A().x",
    "fraction": "x = fractions.Fraction('$')\ndef p(): return float(x)",
    "decimal": "x = decimal.Decimal('$')\ndef p(): return float(x)",
    "deque": "x = collections.deque([$])\ndef p(): return x[0]",
    "enum": "class A(enum.Enum):\n X = $\ndef p(): return A.X.value",
    "pattern": "x = re.compile('$')\ndef p(): return float(x.pattern)",
    "shape": "import numpy\nx = numpy.zeros((int($ * 20), int(18 / $ / 20)))\n"
    "def p(): return len(x) / 20",
    "grouping": "x = [[0] * int($ * 20), [0] * int(20 - $ * 20)]\ndef p(): return len(x[0]) / 20",
    "arguments": "f = (lambda a, b: a) if $ > 0.5 else (lambda b, a: b)\n"
    "def p(): return f(a=0.9, b=0.05)",
    "frame": "import pandas\nx = pandas.DataFrame({'p': [$]})\ndef p(): return x.p[0]",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path / "lib"), *sys.path])
    monkeypatch.setitem(sys.modules, "__main__", ModuleType("__main__"))  # as in a notebook
    monkeypatch.setattr(store, "plot_files", lambda *_: {})  # they take longer than the runs


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)
    return path


def guard(defining_p):
    return f"""{HEAD}{defining_p}
class Mine(Guard):
    def permits(self, gain, now):
        return self.random.random() < p()
GUARD = Mine
"""


def in_notebook(text):
    scope = {"__name__": "__main__"}
    exec(text, scope)
    return scope


def given(form, text):
    if form == "class":
        return in_notebook(text)["Mine"]
    write("mine.py", text)
    return {"file": "mine.py", "module": "mine:Mine"}[form]


def times(done):
    return [round(run["converged_at"], 1) for run in done.runs]


def resumed(code, workers=1):
    done = sweep("town", {"guard": [code]}, seeds=2, workers=workers, out="out")
    return done.reused, times(done)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("form", ["class", "pair.py", "pair"])
def test_classes_that_differ_inside_a_wrapper_have_their_own_runs(form, workers):
    scope = in_notebook(Path(write("pair.py", BOLD_AND_SHY)).read_text())
    names = ("Bold", "Shy", "BoldRule", "ShyRule")
    code = [scope[name] if form == "class" else f"{form}:{name}" for name in names]
    assert times(sweep("town", {"guard": code[:2]}, seeds=2, workers=workers)) == BOLD + SHY
    done = compare("town", code[2:], seeds=1, workers=workers, zipf=1, **BRIEF)
    first, second = (each.hit_probability for each in done.policies.values())
    assert first == pytest.approx(2 * second)


@pytest.mark.slow
def test_namesakes_that_no_digest_tells_apart_never_share_runs(monkeypatch):
    text = guard("def p(): return os.chances[Mine]")
    bold, shy = (in_notebook(text)["Mine"] for _ in range(2))
    monkeypatch.setattr(os, "chances", {bold: 0.9, shy: 0.05}, raising=False)
    assert times(sweep("town", {"guard": [bold, shy]}, seeds=2, workers=1)) == BOLD + SHY
    rules = [in_notebook(BOLD_AND_SHY)["BoldRule"] for _ in range(2)]
    done = compare("town", [*rules, rules[0]], seeds=1, workers=1, **BRIEF)
    assert list(done.policies) == ["BoldRule", "BoldRule #2"]


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] if k == "frame" else []) for k in EDITS]
)
def test_an_edit_is_noticed_and_sent_but_use_is_no_edit(kind):
    def known_as(cls):
        code = load(cls, "GUARD")
        return code.digest, code.edition

    bold, again, shy = (
        in_notebook(guard(EDITS[kind].replace("$", p))) for p in ("0.9", "0.9", "0.05")
    )
    assert bold["p"]() == 0.9
    assert known_as(bold["Mine"]) == known_as(again["Mine"]) != known_as(shy["Mine"])
    sent = pickle.loads(pickle.dumps(load(shy["Mine"], "GUARD")))
    assert sent.cls.permits.__globals__["p"]() == 0.05


@pytest.mark.slow
@pytest.mark.parametrize("form", ["file", "module", "class"])
@pytest.mark.parametrize(
    ("text", "path", "content"),
    [
        (EDITS["cache"], "unused", ""),
        (LATE.replace("helper", "outer"), "lib/helper.py", "P = $"),
        ("def p():\n from pack import inner\n return inner.P", "lib/pack/inner.py", "P = $"),
        ("@cache\ndef p(): return float(pathlib.Path('data', 'p').read_text())", "data/p", "$"),
    ],
    ids=["cache", "late", "package", "data"],
)
def test_a_sweep_resumes_only_unedited_code(form, text, path, content):
    write("lib/outer.py", "from helper import P")
    for p, expected, workers in (("0.90", BOLD, 1), ("0.05", SHY, 2)):
        write(path, content.replace("$", p))
        code = given(form, guard(text.replace("$", p)))
        assert resumed(code, workers) == (0, expected)
        assert resumed(code) == (2, expected)


@pytest.mark.slow
def test_a_new_process_resumes_only_unedited_code():
    texts = [guard(text.replace("$", "0.9")) for kind, text in EDITS.items() if kind != "frame"]
    code = [*(in_notebook(text)["Mine"] for text in texts), *versions(LATE)]
    sweep("town", {"guard": code}, seeds=1, workers=1, out="out")
    write("v2/helper.py", "P = 0.90")
    script = f"""import cachefleet.studies.sweep.store
cachefleet.studies.sweep.store.plot_files = lambda *_: {{}}
code = []
for text in {texts!r}:
    exec(text, scope := {{"__name__": "__main__"}})
    code.append(scope["Mine"])
vary = {{"guard": [*code, "v1/guard.py", "v2/guard.py"]}}
done = cachefleet.sweep("town", vary, seeds=1, workers=1, out="out")
print([done.reused, round(done.runs[-1]["converged_at"], 1)])"""
    assert json.loads(subprocess.check_output([sys.executable, "-c", script])) == [
        len(code) - 1,
        3.1,
    ]


@pytest.mark.slow
def test_a_module_of_the_callers_is_shared_until_it_is_edited():
    write("lib/helper.py", "P = 0.9")
    helper, code = importlib.import_module("helper"), write("mine.py", guard(TOP))
    assert resumed(code) == (0, BOLD)
    helper.P = 0.05
    assert resumed(code) == (0, SHY)
    write("lib/helper.py", "P = 0.90")
    assert resumed(code) == (0, BOLD)
    assert importlib.reload(helper).P == 0.9


@pytest.mark.slow
def test_a_variable_counts_as_it_is_when_the_sweep_starts(monkeypatch):
    code = write("mine.py", guard("def p(): return float(os.environ['CHANCE'])"))
    scenario = load_scenario("town", guard=code)
    for p, expected in (("0.9", (0, BOLD)), ("0.9", (2, BOLD)), ("0.05", (0, SHY))):
        monkeypatch.setenv("CHANCE", p)
        done = sweep(scenario, {"capacity": [3]}, seeds=2, workers=1, out="out")
        assert (done.reused, times(done)) == expected


def test_what_cannot_be_looked_into_is_never_the_same():
    cls = in_notebook(guard("x = (0.9 for _ in iter(int, 1))\ndef p(): return next(x)"))["Mine"]
    assert load(cls, "GUARD").edition != load(cls, "GUARD").edition


def versions(text):
    for name, p in (("v1", 0.9), ("v2", 0.05)):
        write(f"{name}/helper.py", f"P = {p}")
    return [write(f"{name}/guard.py", guard(text)) for name in ("v1", "v2")]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "text",
    [TOP, LATE, "def p(): return __import__('HELPER'.lower()).P"],
    ids=["top", "late", "computed"],
)
def test_each_folder_has_its_own_helper(text, workers):
    write("lib/helper.py", "P = 0")
    importlib.import_module("helper")
    assert times(sweep("town", {"guard": versions(text)}, seeds=2, workers=workers)) == BOLD + SHY
    assert sys.modules["helper"].P == 0


@pytest.mark.slow
def test_a_rule_and_a_guard_each_have_their_own_helper(capsys):
    rule = f"{HEAD}{LATE}\nclass RULE(Rule):\n def start(self, responder):\n"
    write("v2/rule.py", rule + "  assert p() == 0.05\n  return super().start(responder)")
    code = {"guard": versions(LATE)[0], "rule": "v2/rule.py"}
    assert round(simulate("town", **code).converged_at, 1) == BOLD[0]
    assert main(["compose", "--rule", code["rule"], "--guard", code["guard"]]) == 2
    assert "each have their own helper.py" in capsys.readouterr().err
    write("v2/rule.py", rule + "  return [p()]")
    with pytest.raises(InputError, match=r"rule.py, line 9: return \[p\(\)\]"):
        simulate("town", **code)


@pytest.mark.slow
def test_the_threads_of_a_dask_worker_keep_helpers_apart():
    with local_cluster(workers=1, threads=4) as cluster:
        there = cluster.scheduler_address
        assert (
            times(sweep("town", {"guard": versions(LATE)}, seeds=2, scheduler=there)) == BOLD + SHY
        )


@pytest.mark.slow
def test_late_imports_travel_with_the_code():
    helper = Path(write("lib/helper.py", "P = 0.05"))
    scenario = load_scenario("town", guard=write("mine.py", guard(LATE)))
    assert main(["compose", "--guard", "mine.py"]) == 0
    helper.unlink()
    copied = load_scenario("town", guard="fleet/scenario/mine.py")
    assert copied.fingerprint == scenario.fingerprint
    for each in (copied, pickle.loads(pickle.dumps(scenario))):
        assert round(simulate(each).converged_at, 1) == SHY[0]


@pytest.mark.parametrize(
    ("form", "text", "released", "whole"),
    [
        ("file", "def p(): return 0.9", "fd2cd8ef6030", True),
        ("file", TOP, "9f5f8aee2647", True),
        ("file", LATE, "38ac6cc2576b", False),
        ("class", "def p(): return 0.9", "56c9cc8bf3af", True),
        ("module", EDITS["cache"], "23415111efd6", False),
    ],
)
def test_the_digest_is_as_released_and_alone_if_it_can_be(form, text, released, whole):
    if form != "file" and sys.version_info[:2] != (3, 11):
        pytest.skip("the digest of a class is of its bytecode")
    write("helper.py", "P = 0.9")
    code = load(given(form, guard(text.replace("$", "0.9"))), "GUARD")
    assert (code.digest, code.edition == "") == (released, whole)
