"""The folder that another engine needs: the texture, the shaders, a manifest and two ready hosts."""

import base64
import json
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute.gl.glsl import shader_file
from hdrvideo.jobs.shaders.atlas import Atlas
from hdrvideo.jobs.shaders.sources import SHADERS, VERSIONS, mpv_source, shader_source
from hdrvideo.media.stills.pictures import encode_picture
from hdrvideo.paths import written_whole

_OTHER_FILES = ("manifest.json", "tables.png", "index.html", "mpv.glsl")


def shader_paths(folder: Path) -> list[Path]:
    shaders = (f"{version}/{name}" for version in VERSIONS for name in SHADERS)
    return [folder / name for name in (*_OTHER_FILES, *shaders)]


def write_shaders(tables: Tables, folder: Path) -> None:
    """No file is replaced until all have been written, since they only work together."""
    atlas = Atlas(tables)
    texts = {f"{v}/{name}": shader_source(atlas, name, v) for v in VERSIONS for name in SHADERS} | {
        "manifest.json": json.dumps(_manifest(atlas), indent=2) + "\n",
        "index.html": _page(atlas),
        "mpv.glsl": mpv_source(Atlas(tables, minimal=True)),
    }
    contents = {name: text.encode() for name, text in texts.items()}
    contents["tables.png"] = encode_picture(".png", atlas.pixels)
    with ExitStack() as drafts:
        for name, content in contents.items():
            drafts.enter_context(written_whole(folder / name)).write_bytes(content)


def _manifest(atlas: Atlas) -> dict[str, Any]:
    tables, (height, width) = atlas.tables, atlas.pixels.shape[:2]
    return {
        "format": "hdrvideo-shaders",
        "version": 1,
        "camera": tables.profile.name,
        "ev": tables.ev,
        "graph": tables.graph,
        "tables": {"file": "tables.png", "width": width, "height": height, "tile_side": atlas.side},
        **json.loads(shader_file("export/passes.json")),
    }


def _page(atlas: Atlas) -> str:
    """All in one file, because a browser reads no others for a page that has no server."""
    data = {
        "manifest": _manifest(atlas),
        "shaders": {name: shader_source(atlas, name, "300es") for name in SHADERS},
        "tables": base64.b64encode(zlib.compress(atlas.pixels.astype("<u2").tobytes())).decode(),
    }
    page = shader_file("export/index.html").replace("$script", shader_file("export/page.js"))
    return page.replace("$data", json.dumps(data).replace("<", "\\u003c"))
