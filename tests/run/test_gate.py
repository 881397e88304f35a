from datetime import date

import pytest

from dailyopf.run.gate import check_day, check_figures, check_security, verdict_of
from dailyopf.store.settings import Gate


def figures(gap, share):
    return {"certified_share": share} | ({} if gap is None else {"gap_mean_pct": gap})


@pytest.mark.parametrize(
    ("candidate", "champion", "failed"),
    [
        ((0.5, 0.9), None, []),
        ((0.51, 1), None, ["gap"]),
        ((0.1, 0.875), None, ["certified_share"]),
        ((None, 0), None, ["gap", "certified_share"]),
        ((float("nan"), float("nan")), None, ["gap", "certified_share"]),
        ((0.14, 0.95), (0.1, 1), []),
        ((0.16, 1), (0.1, 1), ["champion_gap"]),
        ((0.1, 0.925), (0.1, 1), ["champion_certified_share"]),
        ((0.3, 1), (0.0, 0.2), []),  # the champion's gap is of the few that it answers
        ((0.3, 1), (None, 0), []),
    ],
)
def test_the_checks_that_fail(candidate, champion, failed):
    checks = check_figures(Gate(), figures(*candidate), champion and figures(*champion))
    assert [check.name for check in checks if not check.passed] == failed
    assert verdict_of(checks)[0] == ("rejected" if failed else "promoted")


@pytest.mark.parametrize(
    ("day", "gap", "verdict"),
    [(4, 0.1, "superseded"), (4, 0.9, "rejected"), (5, 0.1, "promoted"), (6, 0.1, "promoted")],
)
def test_an_earlier_day_never_replaces_a_later_one(day, gap, verdict):
    checks = check_figures(Gate(), figures(gap, 1), None)
    assert verdict_of(checks + check_day(date(2024, 7, day), date(2024, 7, 5)))[0] == verdict


@pytest.mark.parametrize(
    ("candidate", "champion", "failed"),
    [
        (0.5, None, []),
        (0.49, None, ["secure_share"]),
        (0.85, 0.9, []),
        (0.84, 0.9, ["champion_secure_share"]),
        (None, None, []),  # no held-out snapshot can be secured
    ],
)
def test_the_checks_of_a_secure_run_that_fail(candidate, champion, failed):
    shares = ({} if share is None else {"secure_share": share} for share in (candidate, champion))
    checks = check_security(Gate(min_secure_share=0.5), *shares)
    assert [check.name for check in checks if not check.passed] == failed
    assert "secure share" in verdict_of(checks)[1]


def test_a_champion_that_is_cheap_for_being_insecure_does_not_block_a_candidate():
    checks = check_figures(Gate(), figures(0.1, 1), figures(-2, 1), same_optimum=False)
    assert verdict_of(checks)[0] == "promoted"
    seldom = figures(-2, 1) | {"secure_share": 0.1}
    checks = check_figures(Gate(), figures(0.1, 1) | {"secure_share": 0.9}, seldom)
    assert verdict_of(checks)[0] == "promoted"
