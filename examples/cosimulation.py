"""A closed loop from blocks: a reactor held where it is unstable, by a feedback of your own."""

from collections.abc import Mapping

import fmu_observers as fo
from fmu_observers.control import Actuator, Loop, Plant, Record, Steps, Transmitter


def linearising(t: float, estimates: Mapping[str, float]) -> dict[str, float]:
    """The dilution that makes the substrate approach its set point at 0.05 per hour."""
    wanted_rate = 0.05 * (estimates["setpoint(s)"] - estimates["s"])
    uptake = estimates["mu"] * estimates["x"]
    return {"D": (uptake + wanted_rate) / (estimates["S_in"] - estimates["s"])}


def main() -> Record:
    with fo.load("chemostat") as model:
        observer = fo.EKF(
            model,
            {"x": 0.01, "s": fo.Sensor(0.02, delay=4)},
            states={"*": fo.Prior(2.5, std=0.5, drift=1e-3)},
            unknowns={"S_in": fo.Prior(5, std=0.2, drift=0.01)},
            parameters={"inhibition": 1},
            outputs=["mu"],
            time_unit="h",
        )
        loop = Loop(
            Plant(model, parameters={"s": 2.8, "x": 2.2}),
            observer,
            linearising,
            setpoints={"s": 3.0},
            actuators={"D": Actuator(max=0.1, rate=0.01, start=0.03)},
            sensors={"x": Transmitter(dropout=0.1), "s": Transmitter(period=8)},  # s from a lab
            scenario={"S_in": Steps([(100, 5.5)])},
        )
        record = loop.run(stop=400, step=1, seed=1)
        stability = loop.stability()
    print(record.to_pandas()[["time", "plant(s)", "s", "plant(S_in)", "S_in", "D"]][::50])
    print(f"Poles per hour: {stability.plant} open, {stability.controller} closed")
    return record


if __name__ == "__main__":
    main()
