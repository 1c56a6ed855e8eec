"""Cuts and heals a real link between two network namespaces, and resets its TCP connections, during a run.

Needs root, iproute2 and nftables. All traffic stays inside the two namespaces, which it makes and removes.
"""

import json
import os
import random
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import nrc
from harness import NRC, output_of

ADDRESSES = ("192.0.2.1", "192.0.2.2")
FAULTS = [("drop", 1.0), ("reject with tcp reset", 0.3)] * 8 + [("drop", 17.0)]  # the last outlasts the heartbeats
SETTINGS = {
    "topology.kind": "ring",
    "topology.agents": 6,
    "algorithm.name": "nrc",
    "algorithm.epsilon": 0.002,
    "run.rounds": 8000,
    "run.tolerance": 0,
}


def make_hosts(stack):
    hosts = [f"nrc-soak-{os.getpid()}-{side}" for side in "ab"]
    for host in hosts:
        output_of("ip", "netns", "add", host)
        stack.callback(output_of, "ip", "netns", "delete", host)
    output_of("ip", "-n", hosts[0], "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", hosts[1])
    for host, address in zip(hosts, ADDRESSES, strict=True):
        output_of("ip", "-n", host, "address", "add", f"{address}/24", "dev", "wire")
        for device in ("wire", "lo"):
            output_of("ip", "-n", host, "link", "set", device, "up")
    return hosts


def disturb(host, action, seconds):
    chain = f"chain input {{ type filter hook input priority 0; iif wire meta l4proto tcp {action}; }}"
    rules = f"table inet soak {{ {chain}; }}"
    output_of("ip", "netns", "exec", host, "nft", "-f", "-", input=rules + "\n")
    time.sleep(seconds)
    output_of("ip", "netns", "exec", host, "nft", "delete", "table", "inet", "soak")


def main():
    with ExitStack() as stack:
        scratch, hosts, draw = (
            Path(stack.enter_context(tempfile.TemporaryDirectory())),
            make_hosts(stack),
            random.Random(1),
        )
        places = [f'[hosts.h{k}]\naddress = "{ADDRESSES[k]}"\nagents = {list(range(k, 6, 2))}\n' for k in (0, 1)]
        (scratch / "hosts.toml").write_text('coordinator = "h0"\n' + "".join(places))
        changes = [f"--set={key}={value}" for key, value in (SETTINGS | {"faults.slow": [[0, 0.002]]}).items()]
        output_of(NRC, "deploy", "spambase", *changes, "--placement", "hosts.toml", "--out", "sites", cwd=scratch)

        def start(host, *arguments):
            process = subprocess.Popen(
                ["ip", "netns", "exec", host, NRC, *arguments],
                cwd=scratch,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        agents = [start(hosts[agent % 2], "agent", f"sites/h{agent % 2}/agent-{agent}") for agent in range(6)]
        coordinator = start(hosts[0], "coordinator", "sites/h0/coordinator", "--out", "run", "--json")
        log = scratch / "run/metrics.csv"
        for action, seconds in FAULTS:
            size = log.stat().st_size if log.exists() else 100
            while not log.exists() or log.stat().st_size == size:  # each fault meets a run that is moving
                assert coordinator.poll() is None, coordinator.stdout.read()
                time.sleep(0.05)
            disturb(draw.choice(hosts), action, seconds)
        result = json.loads(coordinator.communicate(timeout=600)[0])
        assert [process.wait(60) for process in (coordinator, *agents)] == [0] * 7, result["message"]
        clean = nrc.run("spambase", set=SETTINGS, engine="in-process")
        assert np.array_equal(nrc.load(scratch / "run").history.x, clean.history.x), "the log changed"
    resets = sum("reset" in action for action, _ in FAULTS)
    print(
        f"{len(FAULTS) - resets} cuts and {resets} resets in {result['rounds']:,} rounds: the same bits; "
        f"{result['recovery']}"
    )


if __name__ == "__main__":
    main()
