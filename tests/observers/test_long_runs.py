import gc
import resource
import tracemalloc

import fmu_observers as fo
from tests.fmi.awkward import awkward


def test_100_000_steps_use_one_instance_and_flat_memory():
    with fo.load(awkward(shows=["usage"])) as model:
        model.describe()  # probing makes instances of its own, once
    with fo.load(awkward(shows=["usage"])) as model:
        observer = fo.EKF(model, {"y": 0.1}, outputs=["instances", "resets"])

        def steps(first, end):
            for k in range(first, end):
                estimate = observer.step(k / 10, {"u": 1}, {"y": 4.5})
            return estimate

        early = steps(0, 1000)
        gc.collect()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        steps(1000, 95_000)
        tracemalloc.start()
        last = steps(95_000, 100_000)
        kept = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < 1.02 * peak
    assert kept < 100_000
    assert (last["instances"], last["resets"]) == (1, early["resets"])
