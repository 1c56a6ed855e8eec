"""An analyst and standing sites on loopback."""

import json
import subprocess
from pathlib import Path

import pandas as pd

import nrc
from nrc.common.key_files import make_key
from support import NRC, free_ports, trial

NAMES = ("north", "royal", "west")
ROWS = {name: trial(seed, 120 + 20 * seed) for seed, name in enumerate(NAMES)}
POOLED = pd.concat([rows.assign(site=name) for name, rows in ROWS.items()], ignore_index=True)


class Consortium:
    def __init__(self, folder, host="127.0.0.1"):
        self.folder, self.processes, self.port = Path(folder).absolute(), {}, free_ports(1)
        self.keys = {name: make_key(self.folder / f"{name}.key") for name in ("analyst", *NAMES)}
        listed = "".join(f"{name} = '{self.keys[name]}'\n" for name in NAMES)
        analyst = f"[analyst]\naddress = '{host}:{self.port}'\nkey = '{self.keys['analyst']}'\n"
        (self.folder / "study.toml").write_text(f"{analyst}[sites]\n{listed}")
        self.reset()

    def reset(self):
        for name in NAMES:
            self.give(name, ROWS[name])
            self.rule(name, "")
            (self.folder / f"{name}.jsonl").unlink(missing_ok=True)

    def give(self, name, rows):
        rows.to_csv(self.folder / f"{name}.csv", index=False)

    def rule(self, name, text):
        (self.folder / f"{name}.toml").write_text(text)

    def arguments(self, name, study="study.toml"):
        files = {"key": "key", "data": "csv", "rules": "toml", "audit": "jsonl"}
        return ["site", study, *(f"--{flag}={name}.{ending}" for flag, ending in files.items())]

    def start(self, *names, study="study.toml", flags=(), program=(NRC,)):
        for name in names:
            with (self.folder / f"{name}.log").open("a") as log:
                command = [*program, *self.arguments(name, study), *flags]
                self.processes[name] = subprocess.Popen(command, cwd=self.folder, stderr=log)
        return self

    def stop(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def open(self, timeout=60):
        return nrc.Study(self.folder / "study.toml", key=self.folder / "analyst.key", timeout=timeout)

    def audit(self, name):
        path = self.folder / f"{name}.jsonl"
        return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for name in list(self.processes):
            self.stop(name)
