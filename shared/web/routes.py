"""How a service hands out its page and its downloads."""

from typing import Any

from fastapi import APIRouter, Response

from tieline.shared.http.app import router_for
from tieline.shared.web.document import Document

_MEDIA_TYPES = {
    "csv": "text/csv",
    "html": "text/html",
    "json": "application/json",
    "xml": "application/xml",
    "zip": "application/zip",
}


def page_router(page: Document) -> APIRouter:
    router = router_for()

    @router.get("/", **serves("html"))
    async def read_page() -> Response:
        """The operator's page. It holds no data, and asks for the operator's token."""
        policy = f"{page.policy}; frame-ancestors 'none'"
        return Response(page.html, 200, {"Content-Security-Policy": policy}, "text/html")

    return router


def serves(suffix: str) -> dict[str, Any]:
    """The options of a route that answers with a file."""
    return {"response_class": Response, "responses": {200: {"content": {_MEDIA_TYPES[suffix]: {}}}}}


def download(name: str, text: str | bytes) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(text, 200, headers, _MEDIA_TYPES[name.rpartition(".")[2]])
