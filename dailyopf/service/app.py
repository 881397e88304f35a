"""The routes."""

from importlib.metadata import version
from typing import Any

import prometheus_client
from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.types import ASGIApp, Receive, Scope, Send

from dailyopf.service import arrow, json_form, refusal
from dailyopf.service.exchange import Exchanges
from dailyopf.service.follower import Follower
from dailyopf.service.metrics import Metrics
from dailyopf.service.refusal import Problem
from dailyopf.service.schema import DispatchRequest, DispatchResponse, Health
from dailyopf.store.settings import Settings

# These describe the service, and hold nothing of a grid. A browser sends them no token.
OPEN_PATHS = ("/health", "/docs", "/openapi.json", "/static/")

_JSON, _SCHEMAS = json_form.MEDIA_TYPE, "#/components/schemas/"
_AS_ARROW = {arrow.MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}
_REFUSALS = {
    refusal.BAD_SYNTAX: "The body is neither JSON nor Arrow.",
    refusal.NOT_FOUND: "There is no such grid or version.",
    refusal.TOO_SLOW: "The body did not arrive in time.",
    refusal.TOO_LARGE: "It has too many bytes, snapshots or outages.",
    refusal.BAD_VALUE: "A field is wrong.",
    refusal.BUSY: "Too many requests are under way.",
    refusal.UNAVAILABLE: "No model can answer, or a file that the answer needs cannot be used.",
}


class _Delegated(Response):
    """A response that another application makes and sends."""

    def __init__(self, app: ASGIApp) -> None:
        super().__init__()
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._app(scope, receive, send)


def create_app(follower: Follower, metrics: Metrics, settings: Settings) -> FastAPI:
    """Return the application. Its caller keeps the follower polling."""
    app = FastAPIOffline(
        title="dailyopf", version=version("dailyopf"), redoc_url=None, static_url="/static"
    )
    exchanges = Exchanges(follower, metrics, settings)

    def state() -> Health:
        found = follower.health()
        if full := exchanges.admission.problems:
            found.status, found.problems = "degraded", found.problems + full
        return found

    metrics.health = state
    metrics.under_way.set_function(lambda: len(exchanges.admission.places))

    @app.post(
        "/v1/dispatch",
        summary="Dispatch snapshots",
        response_model=DispatchResponse,
        responses={
            200: {"content": _AS_ARROW},
            **{code: {"model": Problem, "description": why} for code, why in _REFUSALS.items()},
        },
    )
    async def dispatch() -> Response:
        """Each answer is checked against the full AC equations, and names its version."""
        return _Delegated(exchanges)

    @app.get("/health", summary="Say what answers, and what is amiss")
    async def health(request: Request) -> Health:
        """Without the token, where one is set, only `status` is given."""
        found = state()
        return found if request.scope.get("trusted", True) else Health(status=found.status)

    @app.get("/metrics", summary="Count statuses and latency", response_class=Response)
    async def counts() -> Response:
        """They are in Prometheus's text format."""
        text = prometheus_client.generate_latest(metrics.registry)
        return Response(text, media_type=prometheus_client.CONTENT_TYPE_LATEST)

    _describe_request(app.openapi())
    return app


def _describe_request(description: dict[str, Any]) -> None:
    """The route reads its own body, within limits and off the event loop, so FastAPI sees none."""
    schema = DispatchRequest.model_json_schema(ref_template=f"{_SCHEMAS}{{model}}")
    components = description["components"]
    components["schemas"] |= schema.pop("$defs") | {"DispatchRequest": schema}
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    description["security"] = [{}, {"token": []}]
    example = {"p_mw": [[0, 0, 0, 0, 90, 0, 100, 0, 125]], "prices": True}
    as_json = {_JSON: {"schema": {"$ref": f"{_SCHEMAS}DispatchRequest"}, "example": example}}
    body = {"required": True, "content": as_json | _AS_ARROW}
    description["paths"]["/v1/dispatch"]["post"]["requestBody"] = body
