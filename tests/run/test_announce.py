import logging
from datetime import date

import pytest

from dailyopf.run.announce import call_webhook
from dailyopf.store.settings import Webhook
from tests.pipeline import webhook_server


def test_the_webhook_gets_only_the_chosen_events():
    with webhook_server() as (url, posted):
        for event in ("failure", "rejection"):
            call_webhook(
                Webhook(url=url, events="failure"), event, "north", date(2024, 7, 5), "No."
            )
    assert [p["text"] for p in posted] == ["dailyopf failure for north 2024-07-05: No."]


@pytest.mark.parametrize(("status", "tries"), [(503, 3), (404, 1)])
def test_a_failing_webhook_warns_without_its_address(caplog, status, tries):
    caplog.set_level(logging.INFO)
    with webhook_server(status) as (url, posted):
        call_webhook(Webhook(url=url), "failure", None, None, "No.")
    assert len(posted) == tries
    assert f"status {status}" in caplog.text
    assert "s3cr3t" not in caplog.text
