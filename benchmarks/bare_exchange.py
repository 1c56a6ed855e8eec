"""The baseline: a ROUTER to receive, a DEALER for each neighbour, and no mathematics.

Reads {"neighbours", "bytes", "rounds", "batch"} as JSON on standard input, and prints the seconds for a round.
"""

import json
import multiprocessing
import os
import sys
import tempfile
import time

import zmq


def exchange(me, job, folder, barrier, seconds):
    if job["batch"]:
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    context, neighbours = zmq.Context(), job["neighbours"][me]
    inlet = context.socket(zmq.ROUTER)
    inlet.bind(f"ipc://{folder}/{me}")
    barrier.wait(60)
    outlets = [context.socket(zmq.DEALER) for _ in neighbours]
    for outlet, other in zip(outlets, neighbours, strict=True):
        outlet.connect(f"ipc://{folder}/{other}")
    messages, arrived = [bytes([parity]) * job["bytes"] for parity in (0, 1)], [0, 0]
    inlet.rcvtimeo = 60_000
    for round_ in range(job["rounds"] + 1):
        if round_ == 1:  # round 0 has made the connections
            began = time.perf_counter()
        for outlet in outlets:
            outlet.send(messages[round_ % 2])
        while arrived[round_ % 2] < len(outlets):
            inlet.recv()
            arrived[inlet.recv()[0]] += 1
        arrived[round_ % 2] = 0
    seconds[me] = time.perf_counter() - began
    barrier.wait(60)


def main():
    job, forking = json.load(sys.stdin), multiprocessing.get_context("fork")
    count = len(job["neighbours"])
    barrier, seconds = forking.Barrier(count), forking.RawArray("d", count)
    with tempfile.TemporaryDirectory() as folder:
        processes = [forking.Process(target=exchange, args=(me, job, folder, barrier, seconds)) for me in range(count)]
        for process in processes:
            process.start()
        for process in processes:
            process.join()
    print(max(seconds) / job["rounds"])


if __name__ == "__main__":
    main()
