"""The OPC UA side of a soft sensor. Only this package imports asyncua."""

import logging
from importlib.util import find_spec

from fmu_observers.common.errors import InputError

if find_spec("asyncua") is None:
    raise InputError(
        "OPC UA needs the package asyncua. Install it with: pip install 'fmu-observers[opcua]'"
    )
# It logs a traceback for each lost connection, which the sensor reports in its own words.
logging.getLogger("asyncua").addHandler(logging.NullHandler())
