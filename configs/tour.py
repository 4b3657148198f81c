#!/usr/bin/env python3
"""A small solver for program.toml: simulated annealing for the travelling salesman.

It stands in for your own program, so it knows nothing of faga-sweep. An instance is a count of
cities and the number of a map, such as `60-1`.
"""

import argparse
import json
import math
import random


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--accept", choices=["better", "annealing"], default="better")
    parser.add_argument("--hot", type=float, default=100.0)
    parser.add_argument("--cold", type=float, default=1.0)
    parser.add_argument("--reach", type=int, default=5, help="the longest stretch to reverse")
    options = parser.parse_args()

    count, number = map(int, options.instance.split("-"))
    land, rng = random.Random(number), random.Random(options.seed)
    tour = [complex(land.uniform(0, 1000), land.uniform(0, 1000)) for _ in range(count)]
    length = best = sum(abs(tour[k] - tour[k - 1]) for k in range(count))
    moves = 0
    for step in range(options.steps):
        size = rng.randint(2, min(options.reach, count - 2))
        first = rng.randrange(count - size + 1)
        a, b, c, d = (tour[k % count] for k in (first - 1, first, first + size - 1, first + size))
        change = abs(a - c) + abs(b - d) - abs(a - b) - abs(c - d)
        heat = options.hot * (options.cold / options.hot) ** (step / options.steps)
        if change < (-heat * math.log(1 - rng.random()) if options.accept == "annealing" else 0):
            tour[first : first + size] = tour[first : first + size][::-1]
            length, moves = length + change, moves + 1
            best = min(best, length)
    print(json.dumps({"value": round(best, 2), "moves": moves}))


if __name__ == "__main__":
    main()
