"""MPC beside do-mpc. Both run in the same loop, on the same estimates of the same noisy plant."""

import time
import warnings

import casadi as ca
import numpy as np

import fmu_observers as fo
from benchmarks.cases import opaque_copy
from benchmarks.scoreboard import Target
from fmu_observers.control import MPC, Controller
from fmu_observers.control.task import attribute, pick, setpoint_name
from tests.control import plants

HORIZON = 20
SEEDS = range(20)
OPTIMUM = 32.69


class DoMpc(Controller):
    """With the same weights, limits and horizon. Its own defaults stand, but for two elements."""

    def __init__(self, period):
        super().__init__(period)
        self._mpc = None

    def start(self, task, period):
        self._task, self._first = task, True
        self._states = [state.name for state in task.problem.system.states]
        self._wanted = pick(task.first_setpoints, task.setpoints)
        self._mpc = self._mpc or self._build(task, period)

    def _build(self, task, period):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about its optional parts
            import do_mpc

        model, own = do_mpc.model.Model("continuous"), task.problem.system.symbolic
        x = {name: model.set_variable("_x", name) for name in self._states}
        u = [model.set_variable("_u", name) for name in task.actuators]
        wanted = model.set_variable("_tvp", "wanted", (len(task.setpoints), 1))
        rates = ca.Function("f", [own.x, own.u], [own.f])(ca.vertcat(*x.values()), ca.vertcat(*u))
        for name, rate in zip(x, ca.vertsplit(rates), strict=True):
            model.set_rhs(name, rate)
        model.setup()
        mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=HORIZON, t_step=period, collocation_deg=2, collocation_ni=2)
        mpc.settings.supress_ipopt_output()
        errors = ca.vertcat(*(x[name] for name in task.setpoints)) - wanted
        cost = ca.sumsqr(errors / attribute(task.setpoints, "scale"))
        mpc.set_objective(lterm=cost, mterm=cost)
        mpc.set_rterm(**{name: block.scale**-2 for name, block in task.actuators.items()})
        for kind, blocks in (("_u", task.actuators), ("_x", task.constraints)):
            for name, block in blocks.items():
                mpc.bounds["lower", kind, name] = block.min
                mpc.bounds["upper", kind, name] = block.max
        for name, block in task.actuators.items():
            mpc.scaling["_u", name] = block.scale
        for state in task.problem.system.states:
            mpc.scaling["_x", state.name] = state.scale
        self._template = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda t: self._template)
        mpc.setup()
        return mpc

    def __call__(self, t, estimates):
        mpc, x, task = self._mpc, pick(estimates, self._states), self._task
        wanted = pick(estimates, map(setpoint_name, task.setpoints))
        if self._first or (wanted != self._wanted).any():
            self._template["_tvp", :, "wanted"] = self._wanted = wanted
        if self._first:
            mpc.reset_history()
            mpc.x0, mpc.u0, self._first = x, pick(estimates, task.actuators), False
            mpc.set_initial_guess()
        return dict(zip(task.actuators, mpc.make_step(x[:, None]).ravel(), strict=True))


class Timed(Controller):
    """Counts the processor time of a controller's moves, without its set-up."""

    def __init__(self, inner):
        super().__init__(inner.period)
        self.inner, self.extras, self.seconds = inner, inner.extras, []

    def start(self, task, period):
        self.inner.start(task, period)

    def __call__(self, t, estimates):
        began = time.process_time()
        moves = self.inner(t, estimates)
        self.seconds.append(time.process_time() - began)
        return moves


def true_cost(record):
    """What both minimise: the plant's squared errors and the squared moves, in their scales."""
    task = record.task
    errors = [record.error(name) / block.scale for name, block in task.setpoints.items()]
    moves = [np.diff(record[n], prepend=a.start) / a.scale for n, a in task.actuators.items()]
    return np.sum(np.square(errors + moves))


def race(folder):
    cases = {
        "Cstr": (plants.reactor, 0.05, 4),
        "Vusse": (plants.van_de_vusse, 0.005, 0.5),
        "Pendulum": (plants.pendulum, 0.05, 5),
    }
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")  # do-mpc's use of it
    targets = []
    for name, (loop_of, period, stop) in cases.items():
        ours, peer = Timed(MPC(period, horizon=HORIZON)), Timed(DoMpc(period))
        with plants.load(name) as model:
            loops = [loop_of(model, controller) for controller in (ours, peer)]
            costs = np.sum([[true_cost(x.run(stop, seed=s)) for x in loops] for s in range(3)], 0)
        times = [1e3 * np.mean(controller.seconds) for controller in (ours, peer)]
        print(f"{name}: {times[0]:.1f} ms a move against do-mpc's {times[1]:.1f}", flush=True)
        targets += [
            Target(f"MPC of {name}: cost over do-mpc's", costs[0] / costs[1], most=1.01),
            Target(f"MPC of {name}: times as fast as do-mpc", times[1] / times[0], least=3),
        ]
    return targets


def unstable(folder):
    targets = []
    with (
        plants.load("Cstr") as model,
        fo.load(opaque_copy(model, folder / "opaque.fmu"), time_unit="min") as opaque,
    ):

        def peaks(source, controller, case):
            loop = plants.reactor(source, controller, case, plant=model)
            return np.array([loop.run(3, seed=seed)["plant(T)"].max() for seed in SEEDS])

        for label, case in (("start-up", plants.START_UP), ("wrong model", plants.WRONG_MODEL)):
            peer = peaks(model, DoMpc(0.05), case)
            print(f"{label}: do-mpc ignites in {(peer > 400).sum()} of {len(peer)} seeds")
            peer = np.minimum(peer, np.median(peer))  # its bad seeds shall not excuse ours
            for kind, source in (("equations", model), ("opaque", opaque)):
                ours = peaks(source, MPC(0.05), case)
                print(f"{label}, {kind}: peak {ours.max():.1f} K, do-mpc's median {peer.max():.1f}")
                what = f"CSTR, {label}, {kind}: most K above do-mpc's peak"
                targets.append(Target(what, (ours - peer).max(), most=3))
    return targets


def economic(folder):
    with plants.load("ParkJ") as model:
        loop = plants.fed_batch(model, MPC(0.25))
        least = min(loop.run(15, seed=seed)["plant(J)"][-1] for seed in range(5))
    return [Target("Fed batch on estimates: % of the optimum", 100 * least / OPTIMUM, least=97)]
