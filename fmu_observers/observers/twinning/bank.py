"""For native/runtime/bank.c."""

from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.bank import STRAYED, Bank, Members
from fmu_observers.observers.twinning.high_gain_ekf import blank_filter, filter_settings
from fmu_observers.observers.twinning.notices import notices
from fmu_observers.observers.twinning.shared import shaped_like


def settings(bank: Bank) -> dict[str, Any]:
    return {
        "members": bank.members,
        "lifetime": bank.lifetime,
        **filter_settings(bank.method),
        **notices(strayed=STRAYED),
    }


def state(bank: Bank, block: Array) -> Any:
    filters = (blank_filter(len(bank.system.states)),) * bank.members
    return shaped_like(Members(filters, np.zeros(bank.members), 0.0, 0, 0.0, 0), block)
