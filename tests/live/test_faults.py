"""Random mixtures of a plant's faults, none of which may show a wrong estimate as good."""

import os

import numpy as np
import pytest
from scipy.linalg import expm

from fmu_observers.live.health import Status
from tests.live.simulation import STUDY, MemoryCheckpoint, U, World, X
from tests.live.support import write_study

RUNS = int(os.environ.get("FMU_OBSERVERS_FAULT_RUNS", 200))
# Rare mixtures: a clock that comes back in two steps, and one that goes back past the rows kept.
RARE_SEEDS = 21467, 20869, 21472, 22822
# In seconds, with a sample in each: how long a wrong estimate may be good, and a recovery take.
GRACE, RECOVERY = 12, 90
FIRST, LAST = 12, 60
FAULTS = [
    *("skewed sensor", "skewed input", "jumping clock", "one wrong stamp", "repeats"),
    *("sent twice", "frozen value", "silent sensor", "silent input", "bad sensor", "bad input"),
    *("refused writes", "disconnection", "kill"),
]
LIVE = 'stale = 10\nwait_seconds = 0\nwrite = { x = "out", health = "health" }\nhistory = {}\n'
A = np.array([[-0.5, 0], [0.2, -0.2]])
PHI = expm(A)
_VAN_LOAN = expm(np.block([[-A, 0.01**2 * np.eye(2)], [np.zeros((2, 2)), A.T]]))
NOISE_ROOT = np.linalg.cholesky(PHI @ _VAN_LOAN[:2, 2:])


class FaultyPlant:
    """The tank, with its input stepping by 20 to 50 standard deviations, and up to four faults."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.faults = {}
        for name in random.choice(FAULTS, random.integers(1, 5), replace=False):
            first = int(random.integers(FIRST, LAST - 5))
            last = first if name in ("one wrong stamp", "kill") else first + random.integers(5, 45)
            skew = random.choice([-300, -30, -8, 8, 30, 300, 3000])
            self.faults[str(name)] = first, min(int(last), LAST), float(skew)
        self.end = max(last for _, last, _ in self.faults.values())
        self.x, self.u, self.reading, self.truth, self.health = np.ones(2), 1.0, 1.0, [], {}
        self.scans_input = random.random() < 0.5

    def __call__(self, world):
        t, random = int(world.t), self.random
        self.health[t - 1] = world.nodes.get("health")
        on = {name: skew for name, (first, last, skew) in self.faults.items() if first <= t <= last}
        if t:
            self.x = self.u + PHI @ (self.x - self.u) + NOISE_ROOT @ random.normal(size=2)
        self.truth.append(self.x)
        if t % 8 == 7:
            self.u += random.uniform(0.2, 0.5) * random.choice([-1, 1])
        if not ("frozen value" in on or ("repeats" in on and t % 4)):
            self.reading = self.x[1] + 0.02 * random.normal()
        world.is_up = "disconnection" not in on
        world.refused = {"x", "health"} if "refused writes" in on else set()
        jump = on.get("jumping clock", 0)
        if "silent input" not in on and (self.scans_input or t % 8 in (0, 7)):
            self.report(world, U, self.u, jump + on.get("skewed input", 0), "bad input" in on)
        skew = jump + on.get("skewed sensor", 0) + on.get("one wrong stamp", 0)
        for _ in range(0 if "silent sensor" in on else 2 if "sent twice" in on else 1):
            self.report(world, X, self.reading, skew, "bad sensor" in on)
        if "kill" in on:
            world.kill(int(random.integers(0, 6)))

    @staticmethod
    def report(world, channel, value, skew, is_bad):
        world.report(channel, np.nan if is_bad else value, skew, "it is bad" * is_bad)


@pytest.fixture(scope="module")
def tank(tmp_path_factory, tank_file):
    folder = tmp_path_factory.mktemp("faults")
    studies = [
        write_study(folder, tank_file, LIVE.replace("{}", settings), STUDY)
        for settings in ("1000", "20", "1000\nperiod = 1")
    ]
    with studies[0].observer() as observer:
        yield studies, observer, folder / "state"


def simulate(tank, seed):
    studies, observer, path = tank
    plant = FaultyPlant(seed)

    def script(world):
        plant(world)
        # It ends once the status has been good for a while since the last fault.
        if world.t > plant.end + GRACE and world.statuses(world.t - GRACE, world.t) == {0}:
            world.stop = world.t

    world = World(script, plant.end + RECOVERY)
    world.archive = [] if seed % 2 else None
    world.run(studies[seed % 3], observer, MemoryCheckpoint(path, {}, observer))
    return plant, world


def longest_wrong(plant, world):
    """The longest time for which an estimate over 5 std from the present truth was good."""
    longest = run = 0
    for t, status, _, row in world.seen:
        # The input steps between two rows, which may not both have come.
        near = np.array(plant.truth[max(int(t) - 1, 0) : int(t) + 1])
        is_wrong = status == 0 and (np.abs(row[1:3] - near) > 5 * row[3:5]).any(axis=1).all()
        run = run + 1 if is_wrong else 0
        longest = max(longest, run)
    return longest


def test_a_wrong_estimate_is_never_good_for_long_and_the_status_recovers(tank):
    failed, doubted = [], 0
    for seed in (*range(RUNS), *RARE_SEEDS):
        plant, world = simulate(tank, seed)
        doubted += world.statuses(FIRST, plant.end + GRACE) != {0}
        has_recovered = Status.GOOD in world.statuses(world.t - 5, world.t)
        # The plant's own node must tell the same, wherever it can be written.
        misled = [
            t
            for t, status, message, _ in world.seen
            if status != Status.GOOD and plant.health.get(int(t)) == 0
            if "not connected" not in message and "health cannot be written" not in message
        ]
        if longest_wrong(plant, world) > GRACE or not has_recovered or misled:
            failed.append((seed, plant.faults, longest_wrong(plant, world), world.seen[-1][2]))
    assert failed == []
    assert doubted > 0.7 * RUNS
