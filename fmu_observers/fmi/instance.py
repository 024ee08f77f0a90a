"""One running copy of an FMU, behind the same calls for FMI 2 and FMI 3.

FMPy loads the binary. Its wrappers cost three times a raw call, so the calls here go to the raw
functions, with arguments that are built once.
"""

import ctypes
import math
import os
import threading
from collections import deque
from collections.abc import Callable
from ctypes import byref, c_bool, c_char_p, c_double, c_int, c_size_t, c_void_p
from functools import partial
from typing import Any, Protocol

import fmpy
import numpy as np
from fmpy import fmi2, fmi3
from numpy.typing import NDArray

from fmu_observers.common.errors import InputError, RunError, listing
from fmu_observers.fmi.files import binary
from fmu_observers.fmi.files.archive import Archive
from fmu_observers.fmi.files.description import Kind, ModelDescription

WARNING, DISCARD, ERROR, FATAL = 1, 2, 3, 4
_STATUS = {DISCARD: "discard", ERROR: "error", FATAL: "fatal"}
_TROUBLE = ("warning", "discard", "error", "fatal")


class Failure(RunError):
    """The model refused a point or a step. Another point or a shorter step may do."""


def pointer(array: NDArray[Any]) -> c_void_p:
    """The address of an array, which stays alive as long as the address does."""
    return array.ctypes.data_as(c_void_p)


class Saved:
    """A copy of the FMU's whole state, freed when it is no longer referred to."""

    def __init__(self, instance: "Instance", address: int) -> None:
        self.instance, self.address, self.generation = instance, address, instance.generation

    @property
    def valid(self) -> bool:
        return self.generation == self.instance.generation

    def __del__(self) -> None:
        # Collection can strike inside a call to the FMU, so the instance frees it later.
        if self.valid:
            self.instance.unwanted.append(self.address)


class Borrower(Protocol):
    """Code that calls the binary by itself."""

    def release(self) -> None:
        """Free its saved states; or forget them, if the instance is gone."""


class Instance:
    """An instantiated FMU.

    Attributes:
        lock: held for the whole of each use, where several systems share the instance.
        owner: whoever initialised it last; None when it has to be initialised again.
        resets: whether to start again by a reset. Otherwise it is instantiated anew.
        running: whether it is initialised and has had no error since, so that it may be
            terminated. C sets it too.
        log_categories: the log categories that tell of trouble.
        borrowers: the C systems that use it, and that may hold saved states of it.
        time, x, dx, g: the buffers of `set_time`, `set_states`, `get_states`,
            `get_derivatives` and `get_indicators`, which return a status for `check`.
    """

    def __init__(
        self, archive: Archive, description: ModelDescription, kind: Kind, unit: str
    ) -> None:
        if clocks := description.input_clocks:
            raise InputError(
                f"{archive.path} has the input clock {listing(clocks)}. Clocks are not ticked "
                "here, so part of the model would never run. Export it with time events in place "
                "of clocks, or as FMI 2."
            )
        self.description, self.kind, self.time_unit = description, kind, unit
        self.interface = description.interfaces[kind]
        self.major = description.major
        self.lock = threading.RLock()
        self.owner: object = None
        self.resets = True
        self.generation = 0
        self.unwanted: list[int] = []
        self.borrowers: list[Borrower] = []
        self.log: deque[str] = deque(maxlen=5)
        categories = description.log_categories
        self.log_categories = [name for name in categories if name.lower().endswith(_TROUBLE)]
        self.handle = c_void_p()
        self.time = c_double()
        self.running = c_bool()
        self._path = archive.path
        self._saved: set[int] = set()
        self._functions: dict[str, Callable[..., int]] = {}
        self._fresh = self._closed = False
        self._binary = binary.Binary(archive, description, kind)
        self._formatter = binary.log_formatter(self._binary.folder) if self.major == 2 else None
        self._callbacks = self._make_callbacks()
        self._instantiate()
        if kind == "me":
            self._bind_exchange()

    def function(self, name: str, name3: str | None = None) -> Callable[..., int]:
        """An FMI function, bound to this instance; `name3` is its name where FMI 3 differs."""
        name = f"fmi{self.major}{name3 if name3 and self.major == 3 else name}"
        if name not in self._functions:
            found = self._binary.function(name)
            self._functions[name] = (
                partial(self._lacks, name) if found is None else partial(found, self.handle)
            )
        return self._functions[name]

    def address(self, name: str) -> int | None:
        """Where the binary has the function of that full name."""
        function = self._binary.function(name)
        return None if function is None else ctypes.cast(function, c_void_p).value

    def lend(self, borrower: Borrower) -> None:
        """Make `borrower` the owner. It initialises the instance by itself."""
        self.require_open()
        self.owner, self._fresh = borrower, False
        self.log.clear()

    def require_open(self) -> None:
        if self._closed:
            raise InputError(f"The model {self.description.name} is closed. Load it again.")

    def _lacks(self, name: str, *arguments: object) -> int:
        self.log.append(f"The binary has no function {name}.")
        return ERROR

    def call(self, name: str, *arguments: object, name3: str | None = None) -> None:
        self.check(self.function(name, name3)(*arguments), name)

    def check(self, status: int, what: str) -> None:
        if WARNING >= status >= 0:
            return
        if status != DISCARD:
            self.owner, self.running.value = None, False
        failure = self.failure(f"{what} returned the status '{_STATUS.get(status, status)}'")
        if status == FATAL:  # no further call is allowed, not even one that frees it
            self.abandon()
            raise RunError(str(failure))
        raise failure

    def failure(self, cause: str) -> Failure:
        log = " The FMU's log: " + " | ".join(dict.fromkeys(self.log)) if self.log else ""
        self.log.clear()
        return Failure(
            f"The model {self.description.name} failed at its time "
            f"{self.time.value:.9g} {self.time_unit}: {cause}.{log}"
        )

    def _make_callbacks(self) -> Any:
        log = self.log

        def record(status: int, message: bytes | None) -> None:
            if status >= WARNING and message:
                text = message[:500].decode(errors="replace")
                log.append("".join(c if c.isprintable() else " " for c in text).strip())

        if self.major == 3:
            return fmi3.fmi3LogMessageCallback(lambda _, status, __, text: record(status, text))
        callbacks = fmi2.fmi2CallbackFunctions()
        self._logger = fmi2.fmi2CallbackLoggerTYPE(lambda *given: record(given[2], given[4]))
        callbacks.logger = self._logger
        callbacks.allocateMemory = ctypes.cast(fmpy.calloc, fmi2.fmi2CallbackAllocateMemoryTYPE)
        callbacks.freeMemory = ctypes.cast(fmpy.free, fmi2.fmi2CallbackFreeMemoryTYPE)
        if self._formatter is not None:
            self._formatter.addLoggerProxy(byref(callbacks))
        return callbacks

    def _instantiate(self) -> None:
        name, token = self.interface.identifier.encode(), self.description.token.encode()
        resources = self._binary.folder / "resources"
        arguments: tuple[object, ...]
        if self.major == 2:
            entry, uri = "fmi2Instantiate", resources.as_uri().encode()
            arguments = (name, int(self.kind == "cs"), token, uri, byref(self._callbacks), 0, 0)
        else:
            no = c_bool(False)
            arguments = (name, token, os.fsencode(f"{resources}{os.sep}"), no, no)
            if self.kind == "me":
                entry = "fmi3InstantiateModelExchange"
                arguments += (None, self._callbacks)
            else:
                entry = "fmi3InstantiateCoSimulation"
                arguments += (no, no, None, c_size_t(0), None, self._callbacks, None)
        create = self._binary.function(entry)
        if create is None:
            raise InputError(f"The binary of {self._path} has no {entry}. Export the model again.")
        create.restype = c_void_p
        self.handle.value = create(*arguments)
        if not self.handle.value:
            said = f"Its log: {' | '.join(self.log)}" if self.log else "It does not say why."
            raise InputError(
                f"{self._path} refused to be instantiated. {said} Common causes are a missing "
                "licence, a tool that it needs, or a file missing from its resources."
            )
        self._fresh = True
        # Some FMUs report no error unless asked, and asking for everything logs every call.
        if wanted := self.log_categories:
            names = (c_char_p * len(wanted))(*(name.encode() for name in wanted))
            self.function("SetDebugLogging")(1, c_size_t(len(wanted)), names)

    def _bind_exchange(self) -> None:
        def bound(array: NDArray[Any], name: str, name3: str | None = None) -> Callable[[], int]:
            if not array.size:
                return lambda: 0
            return partial(self.function(name, name3), pointer(array), c_size_t(array.size))

        self.x, self.dx = np.zeros((2, len(self.description.states)))
        self.g = np.zeros(self.description.indicators)
        self.set_time = partial(self.function("SetTime"), self.time)
        self.set_states = bound(self.x, "SetContinuousStates")
        self.get_states = bound(self.x, "GetContinuousStates")
        self.get_derivatives = bound(self.dx, "GetDerivatives", "GetContinuousStateDerivatives")
        self.get_indicators = bound(self.g, "GetEventIndicators")

    def restart(self) -> None:
        """Return to the state just after instantiation."""
        self.require_open()
        self.owner = None
        if not self._fresh and not (self.handle.value and self.resets and self._reset()):
            self._replace()
        self._fresh = False
        self.log.clear()

    def _replace(self) -> None:
        """What could not be terminated may have left the binary's globals in any state."""
        terminates, lost = self.running.value, not self._free()
        if lost or not (terminates or self.interface.needs_tool or self.description.built_here):
            self._binary.renew(unload=not lost)
        self._instantiate()

    def _reset(self) -> bool:
        self.running.value = False
        status = self.function("Reset")()
        if status == FATAL:
            self.abandon()
        return WARNING >= status >= 0

    def enter_initialisation(self, t: float, tolerance: float) -> None:
        self.time.value = t
        experiment = (1, c_double(tolerance), c_double(t), 0, c_double(0))
        if self.major == 2:
            self.call("SetupExperiment", *experiment)
        self.call("EnterInitializationMode", *(experiment if self.major == 3 else ()))

    def exit_initialisation(self) -> None:
        self.call("ExitInitializationMode")
        self.running.value = True

    def update_discrete_states(self) -> tuple[bool, float]:
        """One round of event iteration: whether another is needed, and the next time event."""
        if self.major == 2:
            info = fmi2.fmi2EventInfo()
            self.call("NewDiscreteStates", byref(info))
            again, terminate = info.newDiscreteStatesNeeded, info.terminateSimulation
            timed, due = info.nextEventTimeDefined, info.nextEventTime
        else:
            results: list[Any] = [*(c_bool() for _ in range(5)), c_double()]
            self.call("UpdateDiscreteStates", *map(byref, results))
            again, terminate, _, _, timed, due = (result.value for result in results)
        if terminate:
            raise self._terminated()
        return bool(again), due if timed else math.inf

    def complete_step(self) -> bool:
        """Tell the FMU that an integrator step is accepted. True if it asks for an event."""
        event, terminate = c_int(), c_int()
        self.call("CompletedIntegratorStep", 0, byref(event), byref(terminate))
        if terminate.value:
            raise self._terminated()
        return bool(event.value)

    def _terminated(self) -> RunError:
        self.owner = None
        return RunError(str(self.failure("it asked to end the simulation")))

    def do_steps(self, t: float, end: float, count: int) -> None:
        """Co-Simulate from `t` to `end` in equal steps."""
        step, now, size = self.function("DoStep"), self.time, c_double((end - t) / count)
        arguments: tuple[object, ...] = (now, size, 0)
        terminate = c_bool()
        if self.major == 3:
            arguments += (byref(c_bool()), byref(terminate), byref(c_bool()), byref(c_double()))
        h = size.value
        for index in range(count):
            now.value = t + index * h
            if status := step(*arguments):
                if status == DISCARD:  # the step is half done, and cannot be repeated
                    self.owner = None
                self.check(status, "DoStep")
            if terminate:
                raise self._terminated()
        now.value = end

    def save(self) -> Saved:
        while self.unwanted:
            self._free_state(self.unwanted.pop())
        address = c_void_p()
        self.call("GetFMUstate", byref(address), name3="GetFMUState")
        if not address.value:
            raise self.failure("GetFMUstate returned nothing")
        self._saved.add(address.value)
        return Saved(self, address.value)

    def restore(self, saved: Saved) -> None:
        self.call("SetFMUstate", c_void_p(saved.address), name3="SetFMUState")

    def _free_state(self, address: int) -> None:
        if address in self._saved:
            self._saved.remove(address)
            self.function("FreeFMUstate", "FreeFMUState")(byref(c_void_p(address)))

    def _free(self) -> bool:
        """Terminate and free the instance. False if a fatal status has forbidden that."""
        sound = bool(self.handle.value)
        if sound:
            for address in list(self._saved):
                self._free_state(address)
            for borrower in self.borrowers:
                borrower.release()
            sound = not (self.running.value and self.function("Terminate")() == FATAL)
        if sound:
            self.function("FreeInstance")()
        self.abandon()
        return sound

    def abandon(self) -> None:
        """Drop the FMU's instance without another call to it."""
        self.handle.value = self.owner = None
        self.running.value = False
        for borrower in self.borrowers:
            borrower.release()
        self.generation += 1
        self._saved.clear()
        self.unwanted.clear()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        # A binary that embeds an interpreter or a tool may have left threads running.
        if self._free() and not self.interface.needs_tool:
            self._binary.unload()
            if self._formatter is not None:
                binary.unload(self._formatter)
