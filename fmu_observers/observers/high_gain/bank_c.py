"""For runtime/observers/bank.c."""

from typing import Any

from fmu_observers.observers.high_gain.bank import Bank, BankState
from fmu_observers.observers.high_gain.ekf_c import filter_settings
from fmu_observers.observers.native.kinds import NativeKind


def settings(bank: Bank) -> dict[str, Any]:
    return {"members": bank.members, "lifetime": bank.lifetime, **filter_settings(bank.method)}


NATIVE = NativeKind(BankState, settings, ("noise_std", "drift", "theta"))
