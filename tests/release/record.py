"""Writes the pinned files from whichever grouppanel is imported. See CONTRIBUTING.md."""

import json
import sys
import warnings
from pathlib import Path

import catalogue

PARTS = {
    "interface": catalogue.interface,
    "known_groups": lambda: {
        name: catalogue.known_group_numbers(name) for name in [*catalogue.MODELS, "single series"]
    },
    "estimated_groups": lambda: {
        name: catalogue.estimated_group_numbers(name) for name in catalogue.ESTIMATED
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
        Path(__file__).with_name(f"{part}.json").write_text(one_line_each(PARTS[part]()))
