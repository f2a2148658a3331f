"""Photographs to finished files: one stack, a picture of each bracket in a shoot, or a timelapse."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

from hdrvideo.colour.signals import RADIANCE, SDR16, PixelFormat
from hdrvideo.compute import Kernel
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.jobs.export import write_tone_curve
from hdrvideo.jobs.long.batch import check_apart, failure_reason, is_template
from hdrvideo.jobs.stack.brackets import Group, find_brackets
from hdrvideo.jobs.stack.merge import Merged, merge_stack
from hdrvideo.jobs.stack.settings import Merging, Outputs
from hdrvideo.jobs.stack.shared import Cameras, SharedScale
from hdrvideo.jobs.stack.shots import stack_files
from hdrvideo.media import names
from hdrvideo.media.base import DEFAULT_RATE
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
from hdrvideo.stages.decode import Decoder
from hdrvideo.stages.output import Output
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.tone.meter import Levels
from hdrvideo.stages.tone.operators import ToneMap

log = logging.getLogger(__name__)

Facts = dict[str, object]


@dataclass
class Report:
    """The facts of each bracket, with its "status": written, skipped or failed; and the files in none."""

    brackets: list[Facts] = field(default_factory=list)
    passed_over: list[Path] = field(default_factory=list)

    def count(self, status: str) -> int:
        return sum(facts["status"] == status for facts in self.brackets)

    def raise_failures(self) -> None:
        if failed := [facts for facts in self.brackets if facts["status"] == "failed"]:
            reasons = "".join(f"\n  {facts['name']}: {facts['error']}" for facts in failed)
            raise HdrVideoError(f"{len(failed)} of {len(self.brackets)} brackets failed:{reasons}")


@dataclass(frozen=True)
class Shoot:
    """`progress` is called with how much is done and how much there is: steps of a stack, or brackets."""

    kernel: Kernel
    settings: Merging
    outputs: Outputs
    tone: ToneMap
    encoding: Encoding
    progress: Callable[[int, int], object] = lambda done, total: None

    def write(self, inputs: Sequence[Path]) -> Report:
        """A bracket that fails is in the report. A single stack that fails raises."""
        path = self.outputs.path
        if not is_template(path) and (names.ending(path) in names.VIDEO_ENDINGS or names.is_pattern(path)):
            return self._timelapse(inputs)
        if self.outputs.rate:
            log.warning("Ignoring --rate: it is for a timelapse.")
        if is_template(path):
            if names.ending(path) in names.VIDEO_ENDINGS:
                raise HdrVideoError(f"cannot write {path}: a timelapse is one video, so leave out {{name}}")
            return self._pictures(inputs)
        if self.outputs.shared_scale:
            raise SettingError("shared_scale", "is for several brackets, as with -o 'out/{name}.jpg'")
        paths = stack_files(inputs)
        if self._is_done(self.outputs, paths):
            return Report([_skipped(path, paths)])
        return Report(
            [self._save(merge_stack(self.kernel, paths, self.settings, self.progress), self.outputs)]
        )

    def _pictures(self, inputs: Sequence[Path]) -> Report:
        for setting, path in (("save_profile", self.outputs.profile), ("save_curve", self.outputs.curve)):
            if path and not is_template(path):
                raise SettingError(setting, f"needs {{name}} too, as in 'out/{{name}}{path.suffix}'")
        groups, report, files = self._find(inputs)
        outputs = {group: self.outputs.named(group.name) for group in groups}
        check_apart([(group.paths[0], own.path) for group, own in outputs.items()])
        done = [group for group in groups if self._is_done(outputs[group], files)]
        report.brackets += [_skipped(outputs[group].path, group.paths) for group in done]
        cameras = Cameras(self.settings, groups, one_white_balance=self.outputs.shared_scale)
        scale = SharedScale.of(groups) if self.outputs.shared_scale else None
        levels = self._meter(scale.overview(groups, cameras)) if scale and done != groups else None
        for group in (left := [group for group in groups if group not in done]):
            with self._trying(group, left, report):
                report.brackets.append(
                    self._save(self._merged(group, cameras, scale), outputs[group], levels)
                )
        already = f", {len(done)} there already" if done else ""
        log.info("%d written%s, %d failed", report.count("written"), already, report.count("failed"))
        if report.count("failed"):
            log.info("Put them right, and add --resume.")
        return report

    def _timelapse(self, inputs: Sequence[Path]) -> Report:
        """Tone mapping follows the light as in any video. On one scale, a step of the meter does not show."""
        outputs, rate = self.outputs, self.outputs.rate or DEFAULT_RATE
        if outputs.curve:
            raise SettingError("save_curve", "is for pictures; a timelapse's curve follows the light")
        groups, report, files = self._find(inputs)
        if self._is_done(outputs, files):
            return Report([_skipped(outputs.path, group.paths) for group in groups], report.passed_over)
        cameras, scale = Cameras(self.settings, groups, one_white_balance=True), None
        try:
            scale = SharedScale.of(groups) if len(groups) > 1 else None
        except SettingError as error:
            if outputs.shared_scale:
                raise
            log.warning("The video may jump where the exposure changes: one scale %s", error.problem)
        with open_sink(outputs.path, self.encoding, rate=rate, overwrite=outputs.overwrite) as sink:
            processor, shape = self._processor(sink.format, is_still=len(groups) == 1), None
            for group in groups:
                frame = None
                with self._trying(group, groups, report):
                    merged = self._merged(group, cameras, scale)
                    if merged.radiance.shape != (shape := shape or merged.radiance.shape):
                        raise HdrVideoError("its size differs from that of the brackets before it")
                    report.brackets.append({"status": "written", "output": outputs.path, **merged.facts()})
                    frame, profile = (
                        replace(merged.frame, time=sink.count / rate, duration=1 / rate),
                        merged.profile,
                    )
                    del merged  # or it would be held while the next is made
                if frame:
                    sink.write(processor.finished(processor.advance(frame)))
            if not sink.count:
                report.raise_failures()
        if outputs.profile:
            profile.save(outputs.profile)
        log.info("Wrote %s: %d frames", outputs.path, sink.count)
        return report

    def _find(self, inputs: Sequence[Path]) -> tuple[list[Group], Report, list[Path]]:
        """The brackets, a report that has what is in none, and all the files."""
        stops = self.settings.stops
        groups, singles = find_brackets(inputs, self.settings.count or (len(stops) if stops else None))
        if self.settings.reference and len(groups) > 1:
            raise SettingError("reference", "names a shot of one stack; leave it out for several brackets")
        if not groups and not singles:
            raise HdrVideoError(f"there are no pictures in {inputs[0]}; name the folders that hold them")
        if not groups:
            raise HdrVideoError(
                f"found no brackets among the {len(singles)} pictures in {inputs[0]}. "
                "If there are some, say how many shots each has with --count."
            )
        log.info("Found %d bracket%s:", len(groups), "s" * (len(groups) > 1))
        for group in groups:
            log.info("  %s: %s", group.name, ", ".join(path.name for path in group.paths))
        if singles:
            log.warning(
                "Passing over pictures that are in no bracket: %s", ", ".join(p.name for p in singles)
            )
        return groups, Report(passed_over=singles), [*singles, *(p for group in groups for p in group.paths)]

    def _is_done(self, outputs: Outputs, inputs: Sequence[Path]) -> bool:
        """Refuses what cannot be written. With --overwrite, a file may be an old one that was not reached."""
        path, replacing = outputs.path, outputs.overwrite or outputs.resume
        names.check_output(path, inputs=inputs, overwrite=replacing)
        self.encoding.check_suits(path)
        for extra, ending in ((outputs.profile, ".json"), (outputs.curve, ".cube")):
            if extra:
                names.check_output(extra, overwrite=replacing, endings=(ending,))
        exists = bool(names.matching(path)) if names.is_pattern(path) else os.path.lexists(path)
        if is_done := exists and outputs.resume and not outputs.overwrite:
            log.info("%s is there already.", path)
        return is_done

    @contextmanager
    def _trying(self, group: Group, groups: Sequence[Group], report: Report) -> Iterator[None]:
        number = groups.index(group) + 1
        log.info("[%d/%d] %s", number, len(groups), group.name)
        try:
            yield
        except Exception as error:  # even a bug, or a lack of memory, may be this one bracket's doing
            log.warning("%s failed: %s", group.name, reason := failure_reason(error))
            report.brackets.append(
                {"status": "failed", "name": group.name, "shots": group.paths, "error": reason}
            )
        self.progress(number, len(groups))

    def _merged(self, group: Group, cameras: Cameras, scale: SharedScale | None) -> Merged:
        merged = merge_stack(self.kernel, group.paths, self.settings, shared=cameras.shared(group))
        return scale.applied(merged) if scale else merged

    def _meter(self, frame: Frame) -> Levels:
        processor = self._processor(SDR16, is_still=True)
        processor.advance(frame)
        return processor.output.levels

    def _save(self, merged: Merged, outputs: Outputs, levels: Levels | None = None) -> Facts:
        """The picture comes last, since it marks the bracket as finished."""
        with open_sink(
            outputs.path, self.encoding, rate=Fraction(1), overwrite=outputs.overwrite, tags=merged.tags
        ) as sink:
            processor = self._processor(SDR16 if outputs.curve else sink.format, is_still=True)
            processor.output.fixed_levels = levels
            rendered = processor.advance(merged.frame)
            sink.write(merged.frame if sink.format == RADIANCE else processor.finished(rendered, sink.format))
            if outputs.curve:
                write_tone_curve(processor.output, rendered, outputs.curve)
            if outputs.profile:
                merged.profile.save(outputs.profile)
        log.info("Wrote %s", ", ".join(str(p) for p in (outputs.path, outputs.profile, outputs.curve) if p))
        return {"status": "written", "output": outputs.path, **merged.facts()}

    def _processor(self, pixel_format: PixelFormat, is_still: bool) -> Processor:
        return Processor(
            self.kernel, Decoder(), self.tone, Output(pixel_format, self.encoding.peak_nits, is_still)
        )


def _skipped(output: Path, shots: Sequence[Path]) -> Facts:
    return {"status": "skipped", "output": output, "shots": shots}
