"""A C system on an instance that Python has loaded, with its faults as Python's errors."""

import ctypes
import signal
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fmu_observers.common.errors import Error, InputError, RunError
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.native.sharing import Sharing
from fmu_observers.fmi.native.spec import NativeEngine, system_spec
from fmu_observers.fmi.python.cosim import CoSimulationEngine
from fmu_observers.fmi.python.cosim_findings import tell
from fmu_observers.models.watchdog import watchdog
from fmu_observers.runtime.constants import (
    COUNTS,
    FAULT_FATAL,
    FAULT_INPUT,
    FAULT_REFUSED,
    FAULT_RUN,
)
from fmu_observers.runtime.library import (
    BLAS_FROM,
    Host,
    Interrupted,
    Lookup,
    PackedSpec,
    Restart,
    SystemStatus,
    blas,
    create,
    library,
)


class Core:
    """Owns the C object. The instance keeps it until `user` is gone and it can be freed safely.

    Attributes:
        interrupted: an exception from a callback, which waits for C to return.
    """

    def __init__(self, engine: NativeEngine, user: object) -> None:
        self.library, self.instance = library(), engine.instance
        self._user = weakref.ref(user)
        self._spec = PackedSpec(system_spec(engine))
        self.interrupted: BaseException | None = None
        self.instance.require_open()
        _free_unused(self.instance)
        watcher = self._watch()
        next(watcher)
        if self.interrupted:
            raise self.interrupted
        self._host = Host(
            None,
            Lookup(lambda _, name: self.instance.address(name.decode())),
            Restart(self._restart),
            ctypes.addressof(self.instance.handle),
            ctypes.addressof(self.instance.running),
            *(blas() if len(engine.index_map.states) >= BLAS_FROM else (None, None)),
            Interrupted(watcher.__next__),
        )
        self.handle = create(
            self.library.system_create, self._spec.entries, ctypes.byref(self._host)
        )
        self._status = ctypes.cast(self.handle, ctypes.POINTER(SystemStatus)).contents
        self.instance.borrowers.append(self)
        self._free = weakref.finalize(self, self.library.system_free, self.handle)
        self._free.atexit = False
        self._sharing = None
        if isinstance(engine, CoSimulationEngine) and not isinstance(user, Sharing):
            self._sharing = Sharing(self, engine, Core)

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        """Call a function that may use the instance, and that returns false on a fault."""
        with self.instance.lock:
            self.claim()
            succeeded = function(*arguments)
            if self._status.warnings_size:
                self.tell()
            if not succeeded or self.interrupted:
                raise self.error()

    @contextmanager
    def holding_interrupts(self) -> Iterator[None]:
        """Ctrl-C would be lost if it struck in a callback from C, such as the FMU's logger."""
        handler = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(handler):
            yield
            return

        def hold(number: int, _: object) -> None:
            try:
                handler(number, None)
            except BaseException as error:
                self.interrupted = error

        signal.signal(signal.SIGINT, hold)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)
        if self.interrupted:
            raise self.error()

    def _watch(self) -> Iterator[bool]:
        """Whether C should give up. Python handles its signals as this resumes.

        A plain function would meet them on entry, before any `try`, and they would be lost.
        """
        while True:
            try:
                if self.interrupted is None:
                    watchdog.get()()
                yield self.interrupted is not None
            except GeneratorExit:
                return
            except BaseException as error:
                self.interrupted = error

    def claim(self) -> None:
        """Become the instance's owner. The caller holds its lock until C has returned."""
        if self.instance.owner is not self:
            self.instance.lend(self)
            self.library.system_disturbed(self.handle)

    def tell(self) -> None:
        """Pass on the warnings that have gathered."""
        size, self._status.warnings_size = self._status.warnings_size, 0
        texts = ctypes.string_at(
            ctypes.addressof(self._status) + SystemStatus.warnings.offset, size
        )
        for text in texts.split(b"\0")[:-1]:
            tell(text.decode(errors="replace"))

    @property
    def counts(self) -> dict[str, int]:
        counts = Counter(dict(zip(COUNTS, self._status.counts, strict=True)))
        for member in self._sharing.team.members if self._sharing else ():
            counts.update(member.counts)
        return dict(counts)

    def error(self) -> BaseException:
        """The last fault."""
        fault, text = self._status.fault, self._status.text.decode(errors="replace")
        interrupted, self.interrupted = self.interrupted, None
        if interrupted:
            return interrupted
        if fault >= FAULT_RUN:
            return InputError(text) if fault == FAULT_INPUT else RunError(text)
        self.instance.time.value = self._status.time
        failure: Error = self.instance.failure(text)
        if fault == FAULT_FATAL:
            self.instance.abandon()
        return failure if fault == FAULT_REFUSED else RunError(str(failure))

    def release(self) -> None:
        if self._free.alive:  # a model that is collected along with this closes after it
            self.library.system_release(self.handle)

    @property
    def unused(self) -> bool:
        return self._user() is None

    def _restart(self, _: object) -> bool:
        try:
            if not self.instance.handle.value:
                self.instance.abandon()
            self.instance.restart()
            self.instance.lend(self)
        except BaseException as error:  # it cannot pass through C
            self.interrupted = error
            return False
        return True


def _free_unused(instance: Instance) -> None:
    """Collection can strike inside a call to the FMU, so states are freed only from here."""
    with instance.lock:
        for borrower in [b for b in instance.borrowers if isinstance(b, Core) and b.unused]:
            borrower.release()
            instance.borrowers.remove(borrower)
