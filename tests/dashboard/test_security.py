"""What the pages and feeds say of secure runs, and that they say nothing of it otherwise."""

import json

from dailyopf.dashboard.site import refresh
from dailyopf.store import records
from dailyopf.store.settings import Settings
from tests.dashboard.written import ZONE, add_version, score
from tests.report.made_up import words


def add_secure_version(home, number, **metrics):
    plain = add_version(home, number)
    against = records.SecuredAgainst(
        contingencies="<b>.con", outages=1200, emergency_factor=1.1, hash="list"
    )
    secure = {
        "metrics": plain.metrics | {"security_cost_pct": 2.5, "watched_pairs": 40.0} | metrics,
        "inputs": plain.inputs.model_copy(update={"security": against}),
        "settings": Settings(timezone=ZONE, secure=True).public(),
    }
    records.write(home, record := plain.model_copy(update=secure))
    return record


def test_a_home_with_no_secure_run_does_not_mention_security(home):
    add_version(home, 1)
    folder = refresh(home).parent
    for name in ("status.json", "metrics.prom", "versions/north/1.json"):
        assert "secur" not in (folder / name).read_text()
    for name in ("index.html", "versions/north/1.html"):
        assert "secur" not in words(folder / name).lower()


def test_a_secure_champion_shows_its_share_its_cost_and_its_list(home):
    add_version(home, 1)
    add_secure_version(home, 2, securable_share=0.0)
    score(home, add_secure_version(home, 3, securable_share=0.75, secure_share=0.9), secure_share=0)
    folder = refresh(home).parent
    overview, page = (words(folder / name) for name in ("index.html", "versions/north/3.html"))
    assert "Secure 90% 0% on actual loads Cost of security 2.50%" in overview
    assert "Secured against A list of 1,200 40 pairs watched" in overview
    assert "Secure without the solver" in overview
    assert "the branch outages in a list of 1,200 (<b>.con), emergency factor 1.1." in page
    assert "no snapshot can be secured" in words(folder / "versions/north/2.html")
    champion = json.loads((folder / "status.json").read_text())["grids"][0]["champion"]
    assert champion["held_out"]["secure_share"] == 0.9
    assert champion["security"]["min_secure_share"] == Settings().gate.min_secure_share
    gauges = (folder / "metrics.prom").read_text()
    assert 'dailyopf_champion_secure_ratio{model="north"} 0.9' in gauges
    assert 'dailyopf_champion_security_cost_ratio{model="north"} 0.025' in gauges
