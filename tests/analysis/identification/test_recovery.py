import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import fmu_observers as fo
from fmu_observers.analysis.identification import recovery
from fmu_observers.common.variables import Variable
from fmu_observers.observers.laws.points import law_from_points
from tests.analysis.identification.chemostat import UNKNOWN, errors, estimate, haldane, record
from tests.observers.structured import load

WRONG_X = "[states]\nx = { start = 2, std = 1.5 }"
Y, X = Variable("y", "computed"), Variable("x", "state")


def said(result, text):
    return any(text in warning for warning in result.warnings)


@pytest.mark.parametrize("tuning", ["", ", drift = 0.004", ", order = 2, drift = 1e-4"])
def test_the_law_does_not_depend_on_the_observers_tuning(tmp_path, tuning):
    log = record(tmp_path)
    result = estimate(tmp_path, unknowns=f"mu = {{ function_of = 's'{tuning} }}")
    law = result.laws["mu"]
    assert np.less(errors(law), (0.02, 3)).all()
    # Without a drift the filter takes mu for a constant, and its own column of it is wrong.
    assert result.warnings == [r.text for r in result.verdict.records if r.code == "moved-too-far"]
    assert bool(result.warnings) == (not tuning)
    assert law.range == pytest.approx((log.s.min(), log.s.max()), abs=0.05)
    outside = [law.range[0] - 1e-6, law.range[1] + 1e-6, np.nan]
    assert np.isnan([law(outside), law.std(outside)]).all()


@pytest.mark.parametrize("way", ["me", "cs"])
def test_a_parameter_of_an_opaque_fmu(tmp_path, way):
    record(tmp_path)
    with load("chemostat", way) as model:
        unknowns = "mu_0 = { function_of = 's', drift = 0.005 }"
        path = f"{model.path}'\ninterface = '{way}"
        law = estimate(tmp_path, unknowns=unknowns, model=path).laws["mu_0"]
        with pytest.raises(fo.InputError, match="carries no equations"):
            law.into(model)
    assert np.less(errors(law, lambda s: haldane(s) * (2 + s) / s), (0.02, 3)).all()


def test_the_substrate_alone_tells_the_law_once_it_revisits_values(tmp_path):
    record(tmp_path, lambda t: np.where(t // 6 % 2, 0.0, 0.1), stop=24, step=0.1)
    result = estimate(tmp_path, "s = 0.01", more=WRONG_X)
    assert np.less(errors(result.laws["mu"]), (0.03, 3)).all() and not result.warnings
    assert np.median(result["mu"] / haldane(result["s"])) > 1.1  # the filter alone is misled

    record(tmp_path, lambda t: 0 * t + 0.005, stop=12, step=0.1, seed=1)
    result = estimate(tmp_path, "s = 0.01", more=WRONG_X)
    assert errors(result.laws["mu"])[1] < 2 and said(result, "comes back to earlier values")


def test_the_thesis_linear_filter_on_the_growth(tmp_path):
    (tmp_path / "growth.mo").write_text(
        "model Growth input Real D; input Real z; Real s(start = 2), x(start = 3), mu; equation "
        "3600*der(s) = D*(5 - s) - z; 3600*der(x) = z - D*x; mu = z/x; end Growth;"
    )
    record(tmp_path, step=0.25)
    unknowns = "z = { start = 0.2, std = 0.1, order = 2, drift = 3e-4 }"
    result = estimate(tmp_path, unknowns=unknowns, model="growth.mo")
    law = law_from_points(Y, X, result["s"][40:], (result["z"] / result["x"])[40:])
    assert np.less(errors(law), (0.05, 2)).all()


def test_two_laws_at_once_with_gaps_and_a_delay(tmp_path):
    log = record(tmp_path)
    log.assign(x=log.x.shift(3).where(log.index % 2 == 0)).to_csv(tmp_path / "data.csv")
    unknowns = UNKNOWN + "\nS_in = { function_of = 's', drift = 0.01 }"
    laws = estimate(tmp_path, "s = 0.01\nx = { std = 0.01, delay = 3 }", unknowns).laws
    assert np.less(errors(laws["mu"]), (0.04, 3)).all()
    assert np.less(errors(laws["S_in"], lambda s: 5 + 0 * s), (0.02, 3)).all()


def test_the_wrong_argument_is_named_and_its_gap_is_not_claimed(tmp_path):
    record(tmp_path)
    result = estimate(tmp_path, unknowns=UNKNOWN.replace("'s'", "'D'"))
    assert said(result, "may depend on something else")
    assert np.isnan(result.laws["mu"]([0.01, 0.04, 0.08])).tolist() == [False, True, False]


def test_what_the_data_cannot_give_is_said(tmp_path):
    record(tmp_path)
    assert said(estimate(tmp_path, "x = 0.01"), "do not tell s")
    record(tmp_path, lambda t: 0 * t + haldane(2), stop=40)
    result = estimate(tmp_path)
    assert not result.laws and said(result, "s moves too little") and len(result) == 41


def test_points_serve_where_the_joint_fit_cannot(tmp_path, monkeypatch):
    record(tmp_path)
    result = estimate(tmp_path, "s = {}\nx = {}", more="[observer]\nkind='high-gain'\ntheta=0.4")
    assert result.laws["mu"].method == "points" and said(result, "needs a `std`")
    assert np.less(errors(result.laws["mu"]), (0.05, 2)).all()
    monkeypatch.setattr(recovery, "MAX_ROWS", 100)
    result = estimate(tmp_path, unknowns="mu = { function_of = 's' }")
    assert not result.laws and said(result, "Give a `drift`")


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(-8, 8), st.floats(-1e3, 1e3))
def test_a_curve_through_points_ignores_outliers_at_any_scale(seed, power, offset):
    random, size = np.random.default_rng(seed), 10**power
    x = random.uniform(0, 3, 300)
    y = 2 + np.sin(x) + random.normal(0, 0.02, 300) + 5 * (random.random(300) < 0.05)
    law = law_from_points(Y, X, x + offset, y * size)
    assert np.less(errors(law, lambda a: size * (2 + np.sin(a - offset))), (0.02, 2)).all()
