"""For runtime/observers/bank.c."""

from typing import Any

from fmu_observers.observers.high_gain.bank import Bank
from fmu_observers.observers.high_gain.ekf_c import filter_settings
from fmu_observers.observers.high_gain.selection import BankState
from fmu_observers.observers.native.kinds import NativeKind
from fmu_observers.runtime.constants import SELECTIONS


def settings(bank: Bank) -> dict[str, Any]:
    return {
        "members": bank.members,
        "spacing": bank.spacing,
        "selection": SELECTIONS.index(bank.selection),
        **filter_settings(bank.method),
    }


NATIVE = NativeKind(BankState, settings, ("noise_std", "drift", "theta"))
