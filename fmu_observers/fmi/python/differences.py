from fmu_observers.fmi.index_map import RELATIVE_STEP, SINGLE_PRECISION_STEP  # noqa: F401
from fmu_observers.models.differences import Colouring  # noqa: F401
