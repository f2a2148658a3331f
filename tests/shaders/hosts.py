"""Programs that run exported shaders: desktop OpenGL, Chromium and mpv."""

import base64
import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from itertools import count

import cv2
import numpy as np

from hdrvideo.compute import Array
from hdrvideo.compute.gl.context import opengl
from hdrvideo.media.stills.pictures import read_picture
from tests.conftest import unavailable
from tests.jobs.footage import wait_until


def program(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


def run_in_opengl(kernel, folder, frames, previous=None, **uniforms):
    """The 330 shaders, as their manifest says. Returns each pass's output by its name."""
    from hdrvideo.compute.gl.engine import Shader

    GL, engine = opengl(), kernel._engine
    manifest = json.loads((folder / "manifest.json").read_text())
    arrays = {
        "tables": Array(read_picture(folder / manifest["tables"]["file"])),
        "previous": previous or Array(np.zeros((1, 1, 4), np.float32)),
    }
    layers, unit = np.float32(np.array(frames) / np.iinfo(frames[0].dtype).max), 7
    with engine.opened():
        exposures = GL.glGenTextures(1)
        GL.glActiveTexture(GL.GL_TEXTURE0 + unit)
        GL.glBindTexture(target := GL.GL_TEXTURE_2D_ARRAY, exposures)
        GL.glTexImage3D(target, 0, GL.GL_RGB32F, *layers.shape[2::-1], 0, GL.GL_RGB, GL.GL_FLOAT, layers)
        GL.glTexParameteri(target, GL.GL_TEXTURE_MIN_FILTER, GL.GL_NEAREST)
        for step in manifest["passes"]:
            sources = ((folder / "330" / name).read_text() for name in (manifest["vertex"], step["fragment"]))
            output = step["output"]
            size = frames[0].shape[:2] if output["size"] == "frame" else output["size"][::-1]
            result = Array(np.zeros((*size, 4), np.uint8 if output["format"] == "RGBA8" else np.float32))
            values = {name: uniforms.get(name, 0) for name in step["uniforms"]}
            samplers = {name: arrays.get(name, unit) for name in step["samplers"]}
            engine.draw(Shader(*sources), [result], **values, **samplers)
            arrays[output["name"]] = result
        GL.glDeleteTextures([exposures])
    return arrays


class Browser:
    """One tab, worked through the DevTools protocol on a pair of pipes."""

    def __init__(self, commands, replies):
        self._commands, self._replies, self._numbers, self._unread = commands, replies, count(1), b""
        self._session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)

    def call(self, method, **parameters):
        number = next(self._numbers)
        message = {"id": number, "method": method, "params": parameters, **self._session}
        self._commands.write(json.dumps(message).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                chunk = self._replies.read(1 << 20)
                assert chunk, "the browser has gone"
                self._unread += chunk
            text, self._unread = self._unread.split(b"\0", 1)
            if (reply := json.loads(text)).get("id") == number:
                assert "error" not in reply, reply
                return reply["result"]

    def evaluate(self, script):
        reply = self.call("Runtime.evaluate", expression=script)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value", reply["result"].get("objectId"))

    def open(self, path):
        self.call("Page.navigate", url=path.as_uri())
        return self._next_status("")

    def pick(self, paths):
        """Returns what the page then says."""
        self.evaluate("document.getElementById('status').textContent = ''")
        field = self.evaluate("document.getElementById('files')")
        self.call("DOM.setFileInputFiles", objectId=field, files=list(map(str, paths)))
        return self._next_status("", "Merging…")

    def set(self, control, value, event):
        found = f"document.getElementById('{control}')"
        self.evaluate(f"{found}.value = '{value}'; {found}.dispatchEvent(new Event('{event}'))")

    def picture(self):
        address = self.evaluate("document.getElementById('picture').toDataURL()")
        data = np.frombuffer(base64.b64decode(address.partition(",")[2]), np.uint8)
        return cv2.imdecode(data, cv2.IMREAD_COLOR)[..., ::-1]

    def _next_status(self, *passing):
        script = "document.getElementById('status')?.textContent ?? ''"
        wait_until(lambda: time.sleep(0.05) or self.evaluate(script) not in passing)
        return self.evaluate(script)


@contextmanager
def browser(profile):
    flags = """--headless --remote-debugging-pipe --enable-unsafe-swiftshader --no-first-run --disable-quic
        --disable-background-networking --disable-component-update --disable-sync"""
    flags += " --no-sandbox" * (os.geteuid() == 0)  # Chromium does not start as root with its sandbox
    moved = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null'  # it takes commands on 3 and replies on 4
    command = ["sh", "-c", moved, "sh", program("chromium"), *flags.split(), f"--user-data-dir={profile}"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        try:
            yield Browser(process.stdin, process.stdout)
        finally:
            process.terminate()


def shown_by_mpv(display, shader, packed, size, folder):
    """A screenshot of its window, which has the `size` (height, width) of one exposure."""
    height, width = size
    flags = f"""--no-config --vo=gpu --gpu-sw --gpu-context=x11egl --ao=null --pause --osc=no --osd-level=0
        --geometry={width}x{height} --video-aspect-override={width}:{height} --msg-level=all=error"""
    ours, theirs = socket.socketpair()
    command = [program("mpv"), *flags.split(), f"--glsl-shader={shader}", packed]
    command.append(f"--input-ipc-client=fd://{theirs.fileno()}")
    environment = {name: value for name, value in os.environ.items() if "WAYLAND" not in name}
    options = {"env": environment | {"DISPLAY": display}, "stdout": subprocess.PIPE, "text": True}
    with ours, subprocess.Popen(command, pass_fds=[theirs.fileno()], **options) as process:
        theirs.close()
        ours.settimeout(120)
        try:
            with ours.makefile("rw") as stream:
                assert any("playback-restart" in line for line in stream), process.stdout.read()
                asked = {"command": ["screenshot-to-file", str(folder / "mpv.png"), "window"]}
                print(json.dumps(asked), file=stream, flush=True)
                reply = next(line for line in stream if "request_id" in line)
        finally:
            process.terminate()
        errors = process.stdout.read().strip()
        assert "success" in reply and not errors, (reply, errors)
    return cv2.imread(str(folder / "mpv.png"))[..., ::-1]
