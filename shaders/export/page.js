// Runs the passes of the manifest in WebGL 2, on pictures that the user picks.
"use strict";

const element = (id) => document.getElementById(id);
const { manifest, shaders, tables } = JSON.parse(element("data").textContent);
const canvas = element("picture");
const gl = canvas.getContext("webgl2", { alpha: false, antialias: false, preserveDrawingBuffer: true });
const count = manifest.ev.length;
const textures = {};  // by the name of the sampler that reads each
let programs, framebuffer, picks = 0;

function say(text, isError = false) {
  element("status").textContent = text;
  element("status").className = isError ? "error" : "";
}

function linked(fragment) {
  const program = gl.createProgram();
  for (const [kind, name] of [[gl.VERTEX_SHADER, manifest.vertex], [gl.FRAGMENT_SHADER, fragment]]) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, shaders[name]);
    gl.compileShader(shader);
    if (!gl.getShaderParameter(shader, gl.COMPILE_STATUS)) throw Error(`${name}: ${gl.getShaderInfoLog(shader)}`);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  if (!gl.getProgramParameter(program, gl.LINK_STATUS)) throw Error(`${fragment}: ${gl.getProgramInfoLog(program)}`);
  return program;
}

// Makes and binds a texture, in place of any of that name. With `layers` it is an array.
function allocate(name, format, width, height, layers) {
  const most = gl.getParameter(gl.MAX_TEXTURE_SIZE);
  if (Math.max(width, height) > most) throw Error(`This browser takes at most ${most} pixels a side, not ${width}×${height}.`);
  const target = layers ? gl.TEXTURE_2D_ARRAY : gl.TEXTURE_2D;
  if (textures[name]) gl.deleteTexture(textures[name].texture);
  textures[name] = { target, texture: gl.createTexture(), width, height };
  gl.bindTexture(target, textures[name].texture);
  if (layers) gl.texStorage3D(target, 1, format, width, height, layers);
  else gl.texStorage2D(target, 1, format, width, height);
  for (const filter of [gl.TEXTURE_MIN_FILTER, gl.TEXTURE_MAG_FILTER]) gl.texParameteri(target, filter, gl.NEAREST);
}

async function start() {
  if (!gl?.getExtension("EXT_color_buffer_float")) throw Error("This page needs WebGL 2 with floating-point colour buffers.");
  programs = manifest.passes.map((pass) => linked(pass.fragment));
  const deflated = new Blob([Uint8Array.from(atob(tables), (letter) => letter.charCodeAt(0))]);
  const cells = await new Response(deflated.stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
  const { width, height } = manifest.tables;
  allocate("tables", gl.RGB32F, width, height);
  const values = new Float32Array(new Uint16Array(cells)).map((cell) => cell / 65535);
  gl.texSubImage2D(gl.TEXTURE_2D, 0, 0, 0, width, height, gl.RGB, gl.FLOAT, values);
  allocate("previous", gl.RGBA32F, 1, 1);
  framebuffer = gl.createFramebuffer();
  const steps = [...manifest.ev].sort((a, b) => a - b).map((stops) => +stops.toFixed(2)).join(", ");
  say(`Pick or drop ${count} pictures from ${manifest.camera}, shot at ${steps} EV. They stay on this computer.`);
}

function draw(pass) {
  const program = programs[manifest.passes.indexOf(pass)], target = textures[pass.output.name];
  const follow = element("follow").value;
  const values = { reject_ghosts: follow !== "", newest: follow, exposure: element("exposure").value, flipped: true };
  gl.useProgram(program);
  pass.samplers.forEach((name, unit) => {
    gl.activeTexture(gl.TEXTURE0 + unit);
    gl.bindTexture(textures[name].target, textures[name].texture);
    gl.uniform1i(gl.getUniformLocation(program, name), unit);
  });
  for (const [name, type] of Object.entries(pass.uniforms)) {
    gl[type === "float" ? "uniform1f" : "uniform1i"](gl.getUniformLocation(program, name), Number(values[name] ?? 0));
  }
  gl.bindFramebuffer(gl.FRAMEBUFFER, target ? framebuffer : null);
  if (target) gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.COLOR_ATTACHMENT0, gl.TEXTURE_2D, target.texture, 0);
  gl.viewport(0, 0, (target ?? canvas).width, (target ?? canvas).height);
  gl.drawArrays(gl.TRIANGLES, 0, 3);
}

// The code values as the camera wrote them, and their sum in a thumbnail.
async function decoded(file) {
  const bitmap = await createImageBitmap(file, { colorSpaceConversion: "none", premultiplyAlpha: "none" }).catch(() => {
    throw Error(`${file.name} is not a picture that this browser can read.`);
  });
  const side = 64, thumbnail = new OffscreenCanvas(side, side).getContext("2d");
  thumbnail.drawImage(bitmap, 0, 0, side, side);
  const brightness = thumbnail.getImageData(0, 0, side, side).data.reduce((sum, code) => sum + code, 0);
  return { name: file.name, bitmap, brightness };
}

async function merge(files, pick) {
  if (files.length !== count) throw Error(`These tables merge ${count} pictures, not ${files.length}. Pick them together.`);
  say("Merging…");
  const shots = (await Promise.all(files.map(decoded))).sort((a, b) => a.brightness - b.brightness);
  if (pick !== picks) return;
  const { width, height } = shots[0].bitmap;
  const odd = shots.find(({ bitmap }) => bitmap.width !== width || bitmap.height !== height);
  if (odd) throw Error(`${odd.name} is ${odd.bitmap.width}×${odd.bitmap.height}, but ${shots[0].name} is ${width}×${height}.`);
  const slots = [...manifest.ev.keys()].sort((a, b) => manifest.ev[a] - manifest.ev[b]);
  allocate("exposures", gl.RGBA8, width, height, count);
  shots.forEach(({ bitmap }, i) => {
    gl.texSubImage3D(gl.TEXTURE_2D_ARRAY, 0, 0, 0, slots[i], width, height, 1, gl.RGBA, gl.UNSIGNED_BYTE, bitmap);
    bitmap.close();
  });
  for (const { output } of manifest.passes.slice(0, -1)) {
    allocate(output.name, gl[output.format], ...(output.size === "frame" ? [width, height] : output.size));
  }
  Object.assign(canvas, { width, height });
  const choices = shots.map(({ name }, i) => new Option(`follow ${name}`, slots[i]));
  element("follow").replaceChildren(new Option("blend all", ""), ...choices);
  manifest.passes.forEach(draw);
  if (gl.getError() || gl.drawingBufferWidth !== width) throw Error(`This browser has no room for pictures of ${width}×${height}.`);
  show(true);
  say("Merged " + shots.map(({ name }, i) => `${name} as ${+manifest.ev[slots[i]].toFixed(2)} EV`).join(", ") + ".");
}

function show(isMerged) {
  canvas.hidden = !isMerged;
  for (const id of ["exposure", "follow", "save"]) element(id).disabled = !isMerged;
}

function fail(error) {
  show(false);
  say(error.message, true);
}

function picked(files) {
  const list = [...files], pick = ++picks;
  if (list.length) started.then(() => merge(list, pick)).catch(fail);
}

const started = start();
started.catch(fail);
element("files").onchange = (event) => picked(event.target.files);
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  picked(event.dataTransfer.files);
};
element("exposure").oninput = (event) => {
  element("stops").value = `${Number(event.target.value).toFixed(1)} EV`;
  draw(manifest.passes.at(-1));
};
element("follow").onchange = () => manifest.passes.forEach(draw);
element("save").onclick = () => canvas.toBlob((blob) => {
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: "merged.png" }).click();
});
canvas.addEventListener("webglcontextlost", () => fail(Error("The browser took WebGL away from this page. Reload it.")));
