"""Putting calls and requests to whichever dailyopf is installed, with the answers as JSON."""

import dataclasses
import json
import warnings

import httpx
import numpy as np
import pyarrow as pa

ARROW = "application/vnd.apache.arrow.stream"


def call(expression):
    """Evaluate Python in the site's folder."""
    import opfcore

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return _plain(eval(expression, {"np": np, "opfcore": opfcore, "registered": _registered}))


def _registered(name, version):
    import mlflow.pyfunc

    from dailyopf.store.home import Home
    from dailyopf.store.registry import Registry

    return mlflow.pyfunc.load_model(Registry(Home.at("home")).entry(name, version).source)


def _plain(value):
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        names += [name for name in ("shunt_mvar", "flows") if hasattr(value, name)]
        value = {name: getattr(value, name) for name in names if name[0] != "_" and name != "grid"}
    if isinstance(value, dict):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, np.ndarray | list):
        return [_plain(part) for part in (value if isinstance(value, list) else value.tolist())]
    if isinstance(value, float):
        return float(f"{value:.8g}") if np.isfinite(value) else str(value)
    return value


def send(url, request):
    """Return the service's status, the kind of its answer, and what a client reads from that."""
    with httpx.Client(base_url=url, trust_env=False, timeout=300) as client:
        if "arrow" in request:
            table = pa.table(request["arrow"], metadata={"options": json.dumps(request["json"])})
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema) as writer:
                writer.write_table(table)
            body = {"content": bytes(sink.getvalue()), "headers": {"Content-Type": ARROW}}
        else:
            body = {"json": request.get("json"), "content": request.get("text")}
        method = "POST" if len(request) > 1 else "GET"
        response = client.request(method, request["path"], **body)
    kind = response.headers["Content-Type"].partition(";")[0]
    return {"code": response.status_code, "kind": kind} | _plain(_read(response, kind))


def _read(response, kind):
    if kind == ARROW:
        table = pa.ipc.open_stream(response.content).read_all()
        # A list of rows may gain fields, and its values show those that it has.
        types = {field.name: str(field.type).partition("struct")[0] for field in table.schema}
        return {"body": table.to_pydict(), "types": types}
    if response.url.path == "/metrics":
        lines = [line.split() for line in response.text.splitlines()]
        return {"types": {words[2]: words[3] for words in lines if words[1] == "TYPE"}}
    if response.url.path == "/openapi.json":
        api = response.json()
        routes = {path: dict.fromkeys(methods) for path, methods in api["paths"].items()}
        fields = {
            name: dict.fromkeys(api["components"]["schemas"][name]["properties"])
            for name in ("DispatchRequest", "DispatchResponse", "Health")
        }
        return {"names": routes | fields}
    return {"body": response.json()} if kind == "application/json" else {}
