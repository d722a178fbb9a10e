"""Play the cases with whichever cachefleet is on the path: `play.py FOLDER REGEX`.

Each case has a process and a folder of its own. Afterwards, whatever depends on the folder, the
date or the machine's speed is taken out of its files.
"""

import base64
import gzip
import json
import multiprocessing
import os
import random
import re
import shutil
import sys
from pathlib import Path

import mqtt_cases
from cases import CASES, write_inputs

import cachefleet
from cachefleet.agents.rules.online import Online

EXAMPLES = Path(__file__).parents[2] / "examples"
UNSTEADY = {
    rb'"started": "20[^"]*"': b'"started": ""',
    rb"(?m)^(Simulating|Comparing|Running the experiments): \d+/\d+.*\n": b"",
    rb"(?m)^.*  working:  .*\n": b"",
    rb"(127\.0\.0\.1:|WEB_PORT=)\d{4,}": b"PORT",
    rb"cachefleet-frames-\w+": b"FRAMES",
}


def play(case, folder):
    inputs = folder / "in"
    shutil.copytree(EXAMPLES, inputs)
    write_inputs(inputs)
    os.chdir(folder)
    random.seed(0)
    case()
    shutil.rmtree(inputs)
    for path in list(filter(Path.is_file, folder.rglob("*"))):
        content = path.read_bytes()
        if path.suffix == ".html":
            content = report_data(content.decode())
        elif path.name == "runs.jsonl":  # in the order in which the workers finished
            content = b"".join(sorted(content.splitlines(keepends=True)))
        for pattern, steady in UNSTEADY.items():
            content = re.sub(pattern, steady, content)
        path.write_bytes(content.replace(bytes(folder), b"FOLDER"))


def report_data(page):
    """Return what a report says, without the scripts that draw it."""
    packed = re.search(r'id="data"[^>]*>([^<]*)<', page)[1]
    runs = json.loads(gzip.decompress(base64.b64decode(packed)))
    for run in runs:
        run["source"] = re.sub(r"\d{4}-\d\d-\d\d", "DATE", run["source"])
    words = re.findall(r"<(?:title|noscript)>.*", page)
    return json.dumps({"words": words, "runs": runs}, sort_keys=True).encode()


def main(out, pattern):
    assert Path(cachefleet.__file__).is_relative_to(out.parent), "another copy is on the path"
    if "trust" in Online.parameters:  # play `online` as the releases do
        Online.parameters = {"trust": 1.0}
    failed = []
    for name, case in (CASES | mqtt_cases.CASES).items():
        if re.search(pattern, name):
            process = multiprocessing.get_context("fork").Process(
                None, play, args=(case, out / name)
            )
            process.start()
            process.join()
            failed += [name] if process.exitcode else []
    return f"These cases crashed in {out.parent.name}: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2]))
