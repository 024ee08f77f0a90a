from fmu_observers.fmi.capabilities import *  # noqa: F403
