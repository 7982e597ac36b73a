"""Published figures, and small cases worked by hand."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy import stats

import smrel_xr as smrel
from tests.models import alternating, textile
from tests.support import quietly
from tests.tables.test_public_data import transplants

DIRECT = {"restrict": "calendar", "estimator": "empirical"}


def fit_of(rows, **options):
    return smrel.as_panel(rows, labels=[0, 1, 2], down=2).smrel.estimate(**options)


@pytest.mark.parametrize(
    ("horizon", "mttf", "tail", "se"),
    [
        (10, 9.146, 0.81707, 0.030),
        (15, 12.698, 0.56843, 0.052),
        (20, 15.170, 0.39545, 0.073),
        (25, 16.889, 0.27511, 0.092),
        (30, 17.728, 0.06528, 0.100),
        (40, 17.974, 0.00368, 0.093),
        (50, 17.988, 0.00021, 0.084),
    ],
)
def test_the_papers_horizon_table(horizon, mttf, tail, se):
    fit = alternating().expected(5000, horizon)
    for estimate in fit.mttf(), fit.mttf(restrict="calendar"):
        assert (float(estimate), float(estimate.se)) == approx((mttf, se), abs=5e-4)
    assert fit.cap_probability() == approx(tail, abs=5e-6)
    assert float(fit.reliability().sel(time=horizon)) == approx(tail, abs=5e-6)


@pytest.mark.parametrize(
    ("horizon", "values", "errors"),
    [
        (20, [15.16956, 5.64341, -0.96743, 2.82107], [0.07343, 0.04750, 0.02382, 0.05859]),
        (50, [17.98831, 8.82520, 0.06539, 2.33628], [0.08357, 0.05333, 0.02121, 0.04453]),
    ],
)
def test_the_papers_moment_characteristics(horizon, values, errors):
    summary = alternating().expected(5000, horizon).moment_summary()
    assert summary.value.values == approx(values, abs=5e-6)
    assert summary.se.values == approx(errors, abs=5e-6)


def test_the_papers_intensity_and_its_critical_value():
    intensity = alternating().expected(5000, 20).intensity()
    shown = intensity.sel(time=[1, 5, 10, 15, 20])
    assert shown.value.values == approx([0.02000, 0.01867, 0.01801, 0.04655, 0.03884], abs=5e-6)
    assert shown.se.values == approx([0.00169, 0.00173, 0.00174, 0.00282, 0.00238], abs=5e-6)
    assert intensity.band(method="gaussian").critical_value == approx(3.02, abs=0.015)


def test_the_papers_four_state_remark():
    kernel = np.zeros((4, 2, 4))
    kernel[[0, 1, 2], 1, [1, 2, 3]] = 1
    model = smrel.Model.from_kernel([1, 0, 0, 0], kernel, down=4, labels=[1, 2, 3, 4])
    known = model.expected(10, 2)
    with pytest.warns(smrel.UnexposedRowsWarning, match="standard error is NaN"):
        mttf = known.mttf()
    assert (float(mttf), float(known.mttf(restrict="calendar"))) == (6, 2)
    assert np.isnan(mttf.se)

    fit = model.simulate(10, 2, rng=0).smrel.estimate()
    with pytest.warns(smrel.UnexposedRowsWarning, match="state 2 at age 0"):
        mttf = fit.mttf()
    assert np.isnan(float(mttf))
    assert mttf.unexposed_mass == 1
    assert float(fit.mttf(restrict="calendar")) == 2


@quietly
def test_the_textile_factory():
    fit = textile().expected(1000, 1500)
    assert float(fit.mttf()) == approx(67.19099, abs=5e-6)  # As smmR prints them.
    assert float(fit.mttf(start=2)) == approx(65.94099, abs=5e-6)
    assert float(fit.vttf()) == approx(4394.0922, abs=5e-5)
    assert float(fit.mttr()) == approx(2.769905, abs=5e-7)
    short = textile().expected(1000, 10)
    curves = short.reliability(), short.availability(), short.intensity(), short.failure_rate()
    assert [float(curve.sel(time=10)) for curve in curves] == approx(
        [0.86751827, 0.96029424, 0.01473382, 0.01554852], abs=5e-9
    )
    for cap, mttf in {50: 66.883693, 100: 67.181379, 400: 67.190992}.items():
        assert float(textile().expected(1000, cap).mttf()) == approx(mttf, abs=5e-7)
        assert float(fit.mttf(age_cap=cap)) == approx(mttf, abs=5e-7)


@pytest.fixture(scope="module")
def patients():
    return transplants(1825).compute()


@quietly
@pytest.mark.parametrize(
    ("horizon", "seen", "matrix", "mass"),
    [(365, 251.582, 251.5702, 0), (1825, 763.331, 764.0927, 0.000296)],
)
def test_ebmt3_complete_cases(patients, horizon, seen, matrix, mass):
    fit = patients.isel(trajectory=(patients.state >= 0).all("time").values).smrel.estimate(
        horizon=horizon
    )
    assert fit.trajectories == 1170
    assert float(fit.mttf(**DIRECT)) == approx(seen, abs=5e-4)
    assert float(fit.mttf(restrict="calendar")) == approx(matrix, abs=5e-5)
    assert float(fit.mttf(restrict="calendar").unexposed_mass) == approx(mass, abs=5e-7)
    if horizon == 1825:
        shape = fit.moment_summary(**DIRECT).value.values[1:]
        assert shape == approx([750.747, 0.5568, 1.4917], abs=5e-5, rel=1e-6)
        bins = fit.intensity(estimator="empirical").bins([0, 100, 180, 365, 730, 1095, 1460, 1825])
        assert bins.value.values * 1170 == approx([235, 171, 198, 119, 51, 31, 19])


@quietly
@pytest.mark.parametrize(
    ("horizon", "seen", "matrix", "mass", "survival"),
    [
        (365, (303.55992, 2.36604), 303.5974, 0, (0.71736635, 0.00976645)),
        (1825, (1222.53732, 16.79096), 1223.0178, 0.000838, (0.57636372, 0.01212494)),
    ],
)
def test_ebmt3_against_r_survival(patients, horizon, seen, matrix, mass, survival):
    fit = patients.smrel.estimate(horizon=horizon)
    assert (float(fit.mttf(**DIRECT)), float(fit.mttf(**DIRECT).se)) == approx(seen, abs=5e-6)
    assert float(fit.mttf(restrict="calendar")) == approx(matrix, abs=5e-5)
    assert float(fit.mttf(restrict="calendar").unexposed_mass) == approx(mass, abs=5e-7)
    for curve in fit.reliability, fit.availability:
        last = curve(estimator="empirical").sel(time=horizon)
        assert (float(last), float(last.se)) == approx(survival, abs=1e-8)


@quietly
def test_ebmt3_counts_and_sojourns(patients):
    fit = patients.smrel.estimate()
    jumps = fit.counts.transitions.sum("age").to_series()
    assert [jumps["Tx", "PR"], jumps["Tx", "RD"], jumps["PR", "RD"]] == [1169, 451, 373]
    assert fit.counts.exposure.sum("age").sel(state=["Tx", "PR"]).values.tolist() == [
        850_072,
        1_096_866,
    ]
    recovered = fit.sojourn_survival().sel(state="PR", duration=[100, 365, 1000])
    assert recovered.value.values == approx([0.91422656, 0.76401177, 0.68604530], abs=5e-9)
    assert recovered.se.values == approx([0.00824430, 0.01270149, 0.01420293], abs=5e-9)
    assert np.isnan(float(fit.mttf()))
    assert float(fit.mttf().unexposed_mass) == approx(0.328, abs=5e-4)


def test_an_unobserved_cell_is_not_the_last_state():
    counts = fit_of([[0, 1, -1, -1]]).counts
    assert counts.transitions.sum() == counts.transitions.sel(state=0, age=0, to=1) == 1
    assert counts.first_failures.sum() == 0


def test_a_gap_is_never_bridged():
    counts = fit_of([[0, 0, np.nan, 0, 2]]).counts
    assert counts.transitions.sum() == counts.transitions.sel(state=0, age=0, to=0) == 1
    assert counts.unknown_age_steps == 1


def test_a_state_first_seen_at_the_horizon_is_a_required_row():
    with pytest.warns(smrel.UnexposedRowsWarning, match="state 1 at age 0"):
        rows = fit_of([[0, 0, 1]]).mttf().required_rows.to_dataframe()
    assert rows.set_index(["state", "age"]).exposure.to_dict() == {(0, 0): 1, (0, 1): 1, (1, 0): 0}


@pytest.mark.parametrize("estimator", ["matrix", "empirical"])
def test_a_unit_that_starts_down_fails_at_time_0(estimator):
    fit = fit_of([[2, 2], [0, 0]])
    assert fit.reliability(estimator=estimator).value.values.tolist() == [0.5, 0.5]
    assert float(fit.mttf(restrict="calendar", estimator=estimator)) == 0.5


def test_first_failures_at_1_2_3_and_4():
    fit = fit_of([[0] * time + [2] * (5 - time) for time in (1, 2, 3, 4)])
    for options in {}, {"restrict": "calendar"}, DIRECT:
        assert float(fit.vttf(**options)) == approx(1.25)
        assert float(fit.mttf(**options).se) == approx(0.559, abs=5e-4)


@quietly
def test_no_spread_gives_no_shape():
    summary = fit_of([[0, 0, 0, 2]] * 3).moment_summary()
    np.testing.assert_array_equal(summary.value, [3, 0, np.nan, np.nan])
    assert "no variance" in summary.note


@quietly
@pytest.mark.parametrize("restrict", ["age", "calendar"])
def test_the_shape_of_a_long_time_with_little_spread(restrict):
    times = np.array([8000] * 50 + [8001] * 30 + [8003] * 20)
    panel = smrel.as_panel((np.arange(8005) >= times[:, None]).astype(np.int8), down=1)
    expected = [times.mean(), times.std(), stats.skew(times), stats.kurtosis(times, fisher=False)]
    summary = panel.smrel.estimate().moment_summary(restrict=restrict)
    known = summary.value.notnull().values  # Rounding may drown the shape, but not in silence.
    assert known[:2].all()
    assert known.all() or summary.note
    assert summary.value.values[known] == approx(np.array(expected)[known], rel=1e-3)


@pytest.mark.parametrize(
    "labels", [(True, False), (5.0, 2.0), (1000, 3), ("up", "down"), ("1", "0"), (1, 0)], ids=str
)
def test_the_kind_of_label_changes_nothing(labels, tmp_path):
    codes = np.array([[0, 0, 1, 0], [0, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]])
    plain = smrel.as_panel(codes, down=1).smrel.estimate()
    up, down = labels
    fit = smrel.as_panel(np.array(labels)[codes], down=down).smrel.estimate()
    fit.save(tmp_path / "fit")
    twice = smrel.Fit(smrel.merge(fit.counts, fit.counts))
    for each in fit, smrel.load(tmp_path / "fit"), twice:
        assert each.down == (down,)
        assert float(each.mttf(start=up)) == approx(float(plain.mttf(start=0)))
        assert float(each.mttr(down)) == approx(float(plain.mttr()))
        share = each.occupancy().sel(state=down).value
        assert share.values == approx(plain.occupancy().value.values[1])
