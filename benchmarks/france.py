"""ARCEP's 77,147 French sites, at a radius of 500 m. FRANCE_SITES gives the list's path."""

import os
from pathlib import Path

from .measuring import ROOT, in_fresh_process
from .scaling import measure


def main() -> None:
    """Print the time and memory to a verified equilibrium."""
    path = Path(
        os.environ.get("FRANCE_SITES", ROOT.parent / "shared" / "data" / "france-sites.csv")
    )
    if not path.exists():
        print("  skipped: the list is third-party data; set FRANCE_SITES to its path")
        return
    seconds, peak, _, text = in_fresh_process(measure, str(path), {"radius": 500})
    print(f"  {text}: {seconds:.0f} s, {peak:,.0f} MB (guides: 300 s, 6,000 MB)")
