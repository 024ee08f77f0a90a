"""For runtime/observers/bank.c."""

from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.high_gain.bank import STRAYED, Bank, BankState
from fmu_observers.observers.high_gain.ekf_c import blank_filter, filter_settings
from fmu_observers.observers.native.shared import shaped_like
from fmu_observers.observers.native.warnings import notices


def settings(bank: Bank) -> dict[str, Any]:
    return {
        "members": bank.members,
        "lifetime": bank.lifetime,
        **filter_settings(bank.method),
        **notices(strayed=STRAYED),
    }


def state(bank: Bank, block: Array) -> Any:
    filters = (blank_filter(len(bank.system.states)),) * bank.members
    return shaped_like(BankState(filters, np.zeros(bank.members), 0.0, 0, 0.0, 0), block)
