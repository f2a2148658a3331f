"""The files in shaders/export, completed for one camera and bracket."""

from string import Template

import numpy as np

from hdrvideo.compute.gl.glsl import shader_file, with_includes
from hdrvideo.jobs.shaders.atlas import Atlas

PASSES = ("merge", "histogram", "levels", "tonemap")
SHADERS = {"cover.vert": "cover.vert"} | {f"{name}.frag": f"export/{name}.frag" for name in PASSES}
_PRECISE_TYPES = ("float", "int", "sampler2D", "sampler2DArray")
VERSIONS = {
    "330": "#version 330 core\n",
    "300es": "#version 300 es\n" + "".join(f"precision highp {kind};\n" for kind in _PRECISE_TYPES),
}


def shader_source(atlas: Atlas, name: str, version: str) -> str:
    """One of `SHADERS`, with nothing left to include."""
    return VERSIONS[version] + _completed(atlas, SHADERS[name]).removeprefix(VERSIONS["330"])


def mpv_source(atlas: Atlas) -> str:
    """`atlas` is a minimal one."""
    ev, (height, width) = atlas.tables.ev, atlas.pixels.shape[:2]
    opaque = np.pad(atlas.pixels, ((0, 0), (0, 0), (0, 1)), constant_values=65535)
    return Template(shader_file("export/mpv.glsl")).substitute(
        {name: _completed(atlas, f"export/mpv_{name}.glsl").strip() for name in PASSES},
        count=len(ev),
        order=_listed(ev),
        width=width,
        height=height,
        tables=opaque.astype("<u2").tobytes().hex(),
    )


def _completed(atlas: Atlas, file: str) -> str:
    return with_includes(f'#include "{file}"', {"bracket": _bracket(atlas), "graph": _graph(atlas)})[:-1]


def _bracket(atlas: Atlas) -> str:
    profile, ev = atlas.tables.profile, atlas.tables.ev
    black, clip = (", ".join(f"{code:.7f}" for code in codes) for codes in (profile.black, profile.clip))
    return (
        f"// The camera and its bracket: slots at {_listed(ev)} EV.\n"
        f"const int EXPOSURES = {len(ev)};\n"
        f"const float LONGEST_EV = {max(ev):.6f};\n"
        f"const vec3 BLACK = vec3({black}), CLIP = vec3({clip});\n"
        f"const int TILE_SIDE = {atlas.side}, TILES_ACROSS = {atlas.across}, LAYERS = {atlas.layers};\n"
    )


def _graph(atlas: Atlas) -> str:
    """A merge is named after the slots of its shortest and longest exposures."""
    ev = atlas.tables.ev
    names, ends = [f"slot{slot}" for slot in range(len(ev))], [(slot, slot) for slot in range(len(ev))]
    lines = [f"Input {name} = exposure({slot});  // {ev[slot]:g} EV" for slot, name in enumerate(names)]
    for node in atlas.nodes:
        ends.append((ends[node.short][0], ends[node.long][1]))
        names.append("slots{}to{}".format(*ends[-1]))
        of_frames = "merge_frames" if atlas.minimal else "merge_exposures"
        function = of_frames if atlas.joins_frames(node) else "merge_inputs"
        arguments = ", ".join([*map(str, atlas.first_tiles(node)), names[node.short], names[node.long]])
        lines.append(f"Input {names[-1]} = {function}({arguments});")
    body = "".join(f"    {line}\n" for line in [*lines, f"return {names[-1]}.root;"])
    return f"// The {atlas.tables.graph} of look-ups. The numbers are tiles.\nvec3 merge_all() {{\n{body}}}\n"


def _listed(ev: tuple[float, ...]) -> str:
    return ", ".join(f"{stops:g}" for stops in ev)
