"""For runtime/observers/high_gain.c."""

from typing import Any

from fmu_observers.observers.high_gain.constant_gain import HighGain, HighGainState
from fmu_observers.observers.high_gain.coordinates_c import coordinates_spec
from fmu_observers.observers.native.kinds import NativeKind, refuse_gates


def settings(observer: HighGain) -> dict[str, Any]:
    refuse_gates(observer.problem)
    return {
        "theta": 0.0 if observer.extras else observer.theta,
        "designs": observer.opening.designs,
        "ladder": observer.opening.table,
        "first_inputs": observer.opening.inputs,
        "first_couplings": observer.opening.slopes,
        "probe": observer.coordinates.nominal.x if observer.follows_inputs else [],
        "coupling_names": observer.couplings,
        **coordinates_spec(observer.coordinates),
    }


NATIVE = NativeKind(HighGainState, settings, ("theta",), HighGain.design_for)
