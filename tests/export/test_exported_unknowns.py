from tests.export.support import distance, exported, replayed, tanks_log, tanks_study


def test_positive_considered_and_coloured_unknowns_are_exported(tmp_path):
    unknowns = {
        "k": {"start": 2, "std": 1, "drift": 0.1, "positive": True},
        "bias(y)": {"std": 0.05, "correlation_time": 0.4},
        "bias(upper)": {"std": 0.1, "consider": True},
    }
    study = tanks_study(
        tmp_path,
        log=tanks_log().assign(upper=1.0),
        unknowns=unknowns,
        measurements={"y": 0.01, "upper": {"variable": "x1", "std": 0.5}},
        prior_correlations={"k, bias(upper)": 0.5},
    )
    assert distance(study, replayed(study, exported(study))) < 1e-7
