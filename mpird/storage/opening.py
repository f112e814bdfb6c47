"""Making a folder ready for a run, fresh or resumed. Nothing in it changes until every check has passed."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from mpird.case.model import Case
from mpird.case.sources import case_data
from mpird.errors import InputError
from mpird.interruptions import interruption_point
from mpird.lattice.team import Team
from mpird.loading import load_case
from mpird.storage import format as names
from mpird.storage.catalogue import Catalogue, refuse_splices
from mpird.storage.checkpoints import Checkpoint, read_checkpoint, restore
from mpird.storage.collective import Storable
from mpird.storage.durable import writing
from mpird.storage.events import with_record
from mpird.storage.fields import Frame, places, read_frame
from mpird.storage.folder import DAMAGED, clear, contents, refuse_to_replace, remove_leftovers, report_files
from mpird.storage.format import DamagedFile, numbered_files, numbered_names, open_stored
from mpird.storage.inputs import changed_data, dataset_names, staged_inputs, stored_text
from mpird.storage.physics import (
    EventDigests,
    changed_events,
    differences,
    refuse_changes,
    refuse_earlier_end,
)
from mpird.storage.recorder import Recorder
from mpird.storage.rollback import later_checkpoints, later_packs, roll_back, set_aside

MOST_WARNINGS = 5
"""About damaged frames: a lost pack takes thousands with it."""


@dataclass(frozen=True)
class Destination:
    folder: Path
    resume: bool = False
    overwrite: bool = False
    checkpoint: Path | None = None
    """Resume from this one, not from the newest. With `overwrite`, nothing is set aside."""
    steered: bool = False
    """Events may be added at any time, so no frame from past the checkpoint can be kept."""
    index_delay: float = 0.0
    """No frame in these first seconds is indexed at once. A sweep's member may be over by then."""


class Opening:
    """Construct it, build a simulation of its `case`, `restore` that, then `begin`. All are collective."""

    def __init__(self, destination: Destination, case: Case, team: Team, warn: Callable[[str], None]) -> None:
        self.folder, self.team, self.warn = destination.folder, team, warn
        self._steered, self._index_delay = destination.steered, destination.index_delay
        self.named = team.on_first(lambda: _find_checkpoint(destination))
        self._overwrite = destination.overwrite
        self.continues = team.on_first(lambda: _continues(destination, self.named))
        """Does the folder keep the run that it holds?"""
        self.checkpoint: Checkpoint | None = None
        self.damaged: list[Path] = []
        self._damaged_frames = 0
        texts = team.on_first(self._earlier_cases)
        with team.together():
            earlier = [_stored_case(*each) for each in texts]
        self.case = case = with_record(case, self.folder if self.continues else None, team, warn)
        """With the events that a live run recorded, and the folder's copies of data files that have gone."""
        for each in earlier:
            refuse_changes(self.named or self.folder, differences(each, case))
        if earlier:
            gone = team.on_first(lambda: [key for key, data in case.files.items() if not data.path.exists()])
            for key in gone:
                warn(f"{key}: {case.files[key].path} has gone; using the run's own copy")
            self.case = replace(case, files={**case.files, **{key: earlier[0].files[key] for key in gone}})
        self._frame_case = "", case
        self._events = EventDigests(case.events)
        self.datasets = dataset_names(self.case, team)
        for each in earlier:
            self._check_data(each)

    def restore(self, state: Storable) -> bool:
        """Fill `state` from the newest sound checkpoint. False if the run is to start from the beginning."""
        paths = [self.named] if self.named else []
        if self.continues and not paths:
            paths = self.team.on_first(lambda: numbered_files(self.folder / names.CHECKPOINTS))
        for path in reversed(paths):
            try:
                checkpoint = self.team.on_first(lambda: read_checkpoint(path))  # noqa: B023  (called at once)
                with self.team.together():
                    stored = _stored_case(checkpoint.case_text, path)
                past = changed_events(stored, self.case, checkpoint.clock.time)
                refuse_changes(self.named or self.folder, differences(stored, self.case) + past)
                self._check_data(stored)
                restore(checkpoint, state)
            except DamagedFile as error:
                if self.named:
                    raise
                self.warn(f"{error}; passing over it")
                self.damaged.append(path)
                continue
            # A new threshold has yet to be met.
            state.steady = state.steady and stored.time.steady == self.case.time.steady
            self.checkpoint = checkpoint
            return True
        if paths:
            raise InputError(
                f"{self.folder} has no sound checkpoint; delete those in {self.folder / names.CHECKPOINTS} "
                "to keep the frames and compute again from the start"
            )
        return False

    def begin(self, state: Storable) -> Recorder:
        team, folder = self.team, self.folder
        recorder = Recorder(folder, state, stored_text(self.case, self.datasets), self._index_delay)
        unwanted: list[Path] = []
        if self.continues or self.named:
            found = team.on_first(lambda: self._take_over(recorder, unwanted))
            recorder.next_frame, recorder.last_frame_time = found
        if self.checkpoint and self.continues and _is_in(self.folder, self.checkpoint.path):
            recorder.checkpointed = state.clock.step, self.checkpoint.steady
        team.on_first(lambda: remove_leftovers(folder))
        copied = self.continues and team.on_first((folder / names.INPUTS).exists)
        with staged_inputs(folder, self.case, team, {} if copied else self.datasets):
            team.on_first(
                lambda: self._roll_back(recorder.next_frame, unwanted) if self.continues else clear(folder)
            )
        repacked = recorder.merger.take_back(recorder.next_frame)
        recorder.save_case()
        if repacked:
            recorder.finish()
        return recorder

    def _earlier_cases(self) -> list[tuple[str, Path]]:
        """The cases of the folder's run and of the named checkpoint, with the files that hold them."""
        cases = [found] if self.continues and (found := _newest_case(self.folder)) else []
        if self.named:
            cases.append((read_checkpoint(self.named).case_text, self.named))
        return cases

    def _check_data(self, earlier: Case) -> None:
        refuse_changes(self.named or self.folder, changed_data(earlier, self.case, self.datasets))

    def _take_over(self, recorder: Recorder, unwanted: list[Path]) -> tuple[int, float]:
        """Sort the frames into the recorder's and the unwanted. Gives the next number and the last time."""
        clock, frames = recorder.state.clock, recorder.frames
        # The frames before this one cannot be computed again from the checkpoint.
        number = self.checkpoint.frames if self.checkpoint and self.continues else 0
        later = self.named and (self._overwrite or later_checkpoints(self.folder, clock.step + 1))
        for found, name in (catalogue := Catalogue(self.folder)) if self.continues else ():
            interruption_point()
            if found < number:
                frames += filter(None, [self._sound_frame(catalogue, found, name, "leaving it out")])
            elif (
                found == number
                and not (unwanted or later or self._steered)
                and (frame := self._sound_frame(catalogue, found, name, "writing it again"))
                and not self._has_other_events(frame)
            ):
                frames.append(frame)
                number += 1
            else:
                unwanted.append(catalogue.folder / name)
        if self._damaged_frames > MOST_WARNINGS:
            self.warn(f"the same goes for {self._damaged_frames - MOST_WARNINGS:,} more of the frames")
        refuse_splices(frames)
        if self.checkpoint and self.continues:
            _refuse_foreign(self.checkpoint, frames)
        last_time = frames[-1].time if frames else -math.inf
        refuse_earlier_end(max(clock.time, last_time), self.case)
        return number, last_time

    def _has_other_events(self, frame: Frame) -> bool:
        """Was a frame from past the checkpoint computed with events other than the case's?"""
        with open_stored(frame.path) as file:
            notes = file.attrs
            if "events" in notes:
                return bool(notes["events"] != self._events.until(frame.time))
            text = str(notes["case"])
        if text != self._frame_case[0]:
            self._frame_case = text, _stored_case(text, frame.path)
        return bool(changed_events(self._frame_case[1], self.case, frame.time))

    def _sound_frame(self, catalogue: Catalogue, number: int, name: str, remedy: str) -> Frame | None:
        try:
            return catalogue.frame(number, name)
        except DamagedFile as error:
            self._damaged_frames += 1
            if self._damaged_frames <= MOST_WARNINGS:
                self.warn(f"{error}; {remedy}")
            return None

    def _roll_back(self, next_frame: int, frames: list[Path]) -> None:
        """Remove what the run will write again."""
        step = self.checkpoint.clock.step + 1 if self.checkpoint else 1
        with writing(self.folder):
            for path in self.damaged:
                path.replace(path.with_name(path.name + DAMAGED))
        checkpoints = later_checkpoints(self.folder, step)
        if (frames or checkpoints) and not self._overwrite:
            # The user may have edited case.toml since these were written.
            text = next(filter(None, map(_case_text_in, reversed([*frames, *checkpoints]))), None)
            reports = report_files(self.folder) if frames else []
            files = [*later_packs(self.folder, next_frame), *frames, *checkpoints, *reports]
            aside = set_aside(self.folder, files, text)
            self.warn(
                f"moving {len(frames):,} later frame(s) and {len(checkpoints)} checkpoint(s) to {aside}"
            )
        roll_back(self.folder, step, frames)


def _continues(destination: Destination, named: Path | None) -> bool:
    folder, found = destination.folder, contents(destination.folder)
    if found == "run" and destination.resume and (named is None or _leads_to(folder, named)):
        return True
    if found == "run" and named and not destination.overwrite:
        raise InputError(
            f"{folder} already holds a run, and {named} is not one of its checkpoints; name no checkpoint "
            "to continue that run, or use --overwrite to replace it, or choose another --out"
        )
    if found and not destination.overwrite:
        raise refuse_to_replace(folder, found, "run")
    return False


def _is_in(folder: Path, checkpoint: Path) -> bool:
    return checkpoint.parent.resolve() == (folder / names.CHECKPOINTS).resolve()


def _leads_to(folder: Path, path: Path) -> bool:
    """Is this a checkpoint of the folder's run? The user may have kept it somewhere else."""
    if _is_in(folder, path):
        return True
    checkpoint, newest = read_checkpoint(path), _newest_case(folder)
    try:
        first = read_frame(numbered_files(folder / names.FRAMES)[0])
        last = read_frame(names.frame_path(folder, checkpoint.frames - 1))
    except (IndexError, DamagedFile):
        return False
    time = checkpoint.clock.time
    if not (newest and first.time < time and last.time <= time and last.leads_to(checkpoint.follows)):
        return False
    own, other = _stored_case(*newest), _stored_case(checkpoint.case_text, path)
    datasets = {key: data.dataset or "" for key, data in other.files.items()}
    return not (
        differences(own, other) or changed_events(own, other, time) or changed_data(own, other, datasets)
    )


def _refuse_foreign(checkpoint: Checkpoint, frames: list[Frame]) -> None:
    for place in places(frames, range(checkpoint.frames - 1, checkpoint.frames)):
        if not frames[place].leads_to(checkpoint.follows):
            raise InputError(
                f"{checkpoint.path} is from another run than {frames[place].path}; move it out of the folder"
            )


def _newest_case(folder: Path) -> tuple[str, Path] | None:
    """The text in the newest sound checkpoint, or else frame, and that file."""
    for subfolder in (names.CHECKPOINTS, names.FRAMES):
        for name in reversed(numbered_names(folder / subfolder)):
            if text := _case_text_in(path := folder / subfolder / name):
                return text, path
    return None


def _find_checkpoint(destination: Destination) -> Path | None:
    given = destination.checkpoint
    if given is None:
        return None
    inside = destination.folder / names.CHECKPOINTS
    by_step = inside / f"{given.name.removesuffix('.h5'):0>15}.h5" if given == Path(given.name) else given
    for path in (given, destination.folder / given, by_step):
        if path.is_file():
            return path
    there = ", ".join(path.name for path in numbered_files(inside)) or "none"
    raise InputError(f"there is no checkpoint {given}; {inside} holds {there}")


def _case_text_in(path: Path) -> str | None:
    try:
        if path.parent.name == names.CHECKPOINTS:
            return read_checkpoint(path).case_text
        with open_stored(path) as file:
            return str(file.attrs["case"])
    except DamagedFile:
        return None


def refuse_other_past(folder: Path, case: Case) -> None:
    """Not collective. Refuses the events that a resume in this folder would refuse."""
    for path in reversed(numbered_files(folder / names.CHECKPOINTS)):
        with suppress(DamagedFile):
            checkpoint = read_checkpoint(path)
            stored = _stored_case(checkpoint.case_text, path)
            return refuse_changes(folder, changed_events(stored, case, checkpoint.clock.time))
    return None


def _stored_case(text: str, path: Path) -> Case:
    return load_case(case_data(text), folder=path.absolute().parent.parent)
