"""Prints the requirements in setup.cfg, with the extras that are named, at their lower bounds."""

import configparser
import re
import sys
from pathlib import Path

setup = configparser.ConfigParser()
setup.read(Path(__file__).parents[1] / "setup.cfg", encoding="utf-8")
lists = [setup["options"]["install_requires"]]
lists += [setup["options.extras_require"][extra] for extra in sys.argv[1:]]
for line in filter(None, "\n".join(lists).splitlines()):
    pin, found = re.subn(r"^([^;>]+)>=([^,;]+)[^;]*", r"\1==\2", line)
    if not found:
        sys.exit(f"setup.cfg gives {line} no lower bound.")
    print(pin)
