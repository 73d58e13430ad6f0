"""Writes the pinned files from whichever grouppanel is imported. See CONTRIBUTING.md."""

import json
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from unittest import mock

import numpy as np

import grouppanel as gp

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent))

from release import catalogue  # noqa: E402


def later():
    """Imported when needed, since bd0bcd9 lacks the names that it uses."""
    from release import catalogue_fb336b4

    return catalogue_fb336b4


def added_interface():
    """What interface.json lacks. Each signature stands once, under all the owners that have it."""
    old = json.loads((HERE / "interface.json").read_text(encoding="utf-8"))
    owners, blocks = defaultdict(list), defaultdict(dict)
    for owner, members in later().interface().items():
        for name, signature in members.items():
            if (name, signature) not in old.get(owner, {}).items():
                owners[name, json.dumps(signature)].append(owner)
    for (name, signature), shared in owners.items():
        blocks[" | ".join(shared)][name] = json.loads(signature)
    return blocks


def rounded(value):
    """To ten digits, four more than the tests compare."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    return [rounded(item) for item in value] if np.ndim(value) else float(f"{value:.10g}")


def write_okun_cache():
    """Through fetch_okun, with invented series in place of the server's answers."""
    for state, (options, date, missing) in later().CACHES.items():

        def answer(server, url, date=date, missing=missing):
            name = url.rpartition("=")[2]
            series = later().invented_series(name).rename(name).rename_axis(date)
            return series.to_csv(na_rep=missing, lineterminator="\n").encode()

        with mock.patch("grouppanel.datasets._fred.Server._get", answer):
            gp.datasets.fetch_okun(state, cache_dir=HERE / "okun_cache_v1", pause=0, **options)


PARTS = {
    "interface": catalogue.interface,
    "known_groups": lambda: {
        name: catalogue.known_group_numbers(name) for name in [*catalogue.MODELS, "single series"]
    },
    "estimated_groups": lambda: {
        name: catalogue.estimated_group_numbers(name) for name in catalogue.ESTIMATED
    },
    "interface_fb336b4": added_interface,
    "labels_fb336b4": lambda: {"bases": later().error_bases(), "frames": later().columns()},
    "known_groups_fb336b4": lambda: {
        name: rounded(numbers()) for name, numbers in later().NUMBERS.items()
    },
}


def one_line_each(owners):
    """JSON with a line for each pinned item, so that a difference can be read."""
    blocks = [
        f"{json.dumps(owner)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in items.items())
        + "\n}"
        for owner, items in owners.items()
    ]
    return "{\n" + ",\n".join(blocks) + "\n}\n"


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for part in sys.argv[1:]:
        if part == "okun_cache_v1":
            write_okun_cache()
        else:
            (HERE / f"{part}.json").write_text(one_line_each(PARTS[part]()))
