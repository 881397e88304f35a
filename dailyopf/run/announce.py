"""Telling people what happened: the failure's record, the webhook and the dashboard.

None of these can fail a run, or hide the error that did.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from typing import Literal

import httpx

from dailyopf.store import records
from dailyopf.store.faults import DeadlineError, without_secrets
from dailyopf.store.home import Home
from dailyopf.store.settings import Event, Settings, Webhook
from opfcore.errors import InputError, OpfError

_WEBHOOK_SECONDS, _WEBHOOK_TRIES = 10, 3

logger = logging.getLogger(__name__)


def announce_failure(
    home: Home,
    settings: Settings,
    error: BaseException,
    stage: str,
    model: str | None = None,
    day: date | None = None,
    prefect_run: str | None = None,
) -> None:
    """Record a failed run, call the webhook and redraw.

    The webhook comes first, because a redraw may wait for another process's.
    """
    kind, message = describe(error)
    failure = records.Failure(
        time=datetime.now(UTC),
        model=model,
        day=day,
        stage=stage,
        kind=kind,
        message=message,
        links=records.Links(**prefect_links(prefect_run)),
    )
    with warn_on_error("The failure could not be recorded"):
        records.write(home, failure)
    event: Event = "deadline" if kind == "deadline" else "failure"
    call_webhook(settings.webhook, event, model, day, message, stage=stage)
    redraw(home)


def describe(error: BaseException) -> tuple[Literal["input", "deadline", "error"], str]:
    """Return a failure's kind, and its message without secrets."""
    text = str(error) if isinstance(error, OpfError) else f"{type(error).__name__}: {error}"
    message = without_secrets(text)
    if isinstance(error, DeadlineError):
        return "deadline", message
    return "input" if isinstance(error, InputError) else "error", message


def call_webhook(
    webhook: Webhook,
    event: Event,
    model: str | None,
    day: date | None,
    message: str,
    stage: str | None = None,
    version: int | None = None,
) -> None:
    """Post an event as JSON. `text` is the field that chat services show."""
    if webhook.url is None or event not in webhook.events:
        return
    subject = " ".join(str(part) for part in (model, day) if part)
    payload = {
        "format": 1,
        "event": event,
        "model": model,
        "day": day and day.isoformat(),
        "stage": stage,
        "version": version,
        "message": message,
        "time": datetime.now(UTC).isoformat(),
        "text": f"dailyopf {event}{f' for {subject}' if subject else ''}: {message}",
    }
    # httpx logs every address that it calls, and this one is a secret.
    logging.getLogger("httpx").setLevel(logging.WARNING)
    for _ in range(_WEBHOOK_TRIES):
        try:
            url = webhook.url.get_secret_value()
            response = httpx.post(url, json=payload, timeout=_WEBHOOK_SECONDS)
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            cause = type(error).__name__
            continue
        if response.is_success:
            return
        cause = f"status {response.status_code}"
        if not response.is_server_error:
            break
    logger.warning("The webhook was not told of the %s (%s).", event, cause)


def redraw(home: Home) -> None:
    """Rewrite the dashboard."""
    with warn_on_error("The dashboard could not be drawn"):
        from dailyopf.dashboard.site import refresh

        refresh(home)


def prefect_links(run: str | None = None) -> dict[str, str | None]:
    """Return the Prefect part of a record's links, by default to the run under way."""
    from prefect.runtime import flow_run

    api = os.environ.get("PREFECT_API_URL", "").rstrip("/").removesuffix("/api")
    page = without_secrets(os.environ.get("DAILYOPF_PREFECT_UI_URL", api)).rstrip("/")
    run = run or flow_run.id
    url = f"{page}/runs/flow-run/{run}" if page and run else None
    return {"prefect_run_id": run, "prefect_url": url}


@contextmanager
def warn_on_error(what: str) -> Iterator[None]:
    """Turn any error in the block into a warning."""
    try:
        yield
    except Exception as error:
        logger.warning("%s: %s", what, without_secrets(str(error)))
