"""The routes."""

import time
from importlib.metadata import version
from typing import Any

import prometheus_client
from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline
from pydantic import ValidationError
from pydantic_core import from_json, to_json
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from dailyopf.service import arrow, refusal
from dailyopf.service.admission import Admission
from dailyopf.service.answers import Answer
from dailyopf.service.batching import Answering
from dailyopf.service.follower import Follower
from dailyopf.service.jobs import Job, jobs_for
from dailyopf.service.metrics import Metrics
from dailyopf.service.refusal import Problem, Refusal
from dailyopf.service.schema import DispatchRequest, DispatchResponse, Health
from dailyopf.store.settings import Settings
from opfcore.errors import InputError

# These describe the service, and hold nothing of a grid. A browser sends them no token.
OPEN_PATHS = ("/health", "/docs", "/openapi.json", "/static/")

_JSON, _SCHEMAS = "application/json", "#/components/schemas/"
_AS_ARROW = {arrow.MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}
_REFUSALS = {
    refusal.BAD_SYNTAX: "The body is neither JSON nor Arrow.",
    refusal.NOT_FOUND: "There is no such grid or version.",
    refusal.TOO_SLOW: "The body did not arrive in time.",
    refusal.TOO_LARGE: "It has too many bytes, snapshots or outages.",
    refusal.BAD_VALUE: "A field is wrong.",
    refusal.BUSY: "Too many requests are under way.",
    refusal.UNAVAILABLE: "No model can answer, or the settings' contingencies cannot be read.",
}


def create_app(follower: Follower, metrics: Metrics, settings: Settings) -> FastAPI:
    """Return the application. Its caller keeps the follower polling."""
    app = FastAPIOffline(
        title="dailyopf", version=version("dailyopf"), redoc_url=None, static_url="/static"
    )
    admission, answering = Admission(settings.service), Answering(metrics.batches.observe)

    def read(body: bytes, is_arrow: bool) -> list[Job]:
        try:
            if is_arrow:
                asked = arrow.read_request(
                    body, admission.max_bytes, settings.service.max_snapshots
                )
            else:
                asked = DispatchRequest.model_validate(_parsed(body))
            return jobs_for(asked, follower, settings)
        except ValidationError as error:
            raise refusal.invalid(error) from None
        except InputError as error:
            raise Refusal(refusal.BAD_VALUE, str(error)) from None

    @app.post(
        "/v1/dispatch",
        summary="Dispatch snapshots",
        response_model=DispatchResponse,
        responses={
            200: {"content": _AS_ARROW},
            **{code: {"model": Problem, "description": why} for code, why in _REFUSALS.items()},
        },
    )
    async def dispatch(request: Request) -> Response:
        """Each answer is checked against the full AC equations, and names its version."""
        began, code = time.perf_counter(), 500
        sent, accepted = (request.headers.get(name, "") for name in ("Content-Type", "Accept"))
        is_arrow = "apache.arrow" in sent
        try:
            async with admission.body_of(request) as body:
                jobs = await run_in_threadpool(read, body, is_arrow)
                answer = await answering(jobs)
                metrics.count(jobs, answer)
                as_arrow = "apache.arrow" in accepted or (is_arrow and _JSON not in accepted)
                write = arrow.write_answer if as_arrow else _json
                # Handing over to a thread takes about as long as writing one snapshot.
                is_one = len(answer["status"]) == 1 and "contingencies" not in answer
                content = write(answer) if is_one else await run_in_threadpool(write, answer)
            code = 200
            metrics.seconds.observe(time.perf_counter() - began)
            return Response(content, media_type=arrow.MEDIA_TYPE if as_arrow else _JSON)
        except Refusal as error:
            code = error.status
            later = {"Retry-After": "1"} if code in (refusal.BUSY, refusal.UNAVAILABLE) else None
            return JSONResponse({"detail": str(error)}, code, later)
        except ClientDisconnect:
            code = refusal.BAD_SYNTAX
            return Response(status_code=code)
        finally:
            metrics.requests.labels(code).inc()

    @app.get("/health", summary="Say what answers, and what is amiss")
    async def health(request: Request) -> Health:
        """Without the token, where one is set, only `status` is given."""
        found = follower.health()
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


def _parsed(body: bytes) -> object:
    try:
        return from_json(body.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise Refusal(refusal.BAD_SYNTAX, f"The body is not JSON: {error}.") from None


def _json(answer: Answer) -> bytes:
    return to_json({name: values.tolist() for name, values in answer.items()}, inf_nan_mode="null")
