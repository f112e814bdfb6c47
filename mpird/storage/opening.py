"""Making a folder ready for a run, fresh or resumed. Nothing in it changes until every check has passed."""

import math
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from mpird.case.model import Case
from mpird.errors import InputError
from mpird.interruptions import interruption_point
from mpird.lattice.team import Team
from mpird.loading import load_case
from mpird.storage import format as names
from mpird.storage.catalogue import Catalogue
from mpird.storage.checkpoints import Checkpoint, read_checkpoint, restore
from mpird.storage.durable import writing
from mpird.storage.events import with_record
from mpird.storage.fields import Frame
from mpird.storage.folder import DAMAGED, clear, contents, refuse_to_replace, remove_leftovers
from mpird.storage.format import DamagedFile, numbered_files, numbered_names, open_stored
from mpird.storage.inputs import changed_data, dataset_names, staged_inputs, stored_text
from mpird.storage.physics import changed_events, differences, refuse_changes, refuse_earlier_end
from mpird.storage.recorder import Recorder, roll_back
from mpird.storage.state import Storable

MOST_WARNINGS = 5
"""About damaged frames: a lost pack takes thousands with it."""


@dataclass(frozen=True)
class Destination:
    folder: Path
    resume: bool = False
    overwrite: bool = False
    checkpoint: Path | None = None
    """Resume from this one, not from the newest."""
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
        self.continues = team.on_first(lambda: _continues(destination))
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
        if self.checkpoint and not self.named:
            recorder.checkpointed = state.clock.step, self.checkpoint.steady
        team.on_first(lambda: remove_leftovers(folder))
        copied = self.continues and team.on_first((folder / names.INPUTS).exists)
        with staged_inputs(folder, self.case, team, {} if copied else self.datasets):
            team.on_first(lambda: self._roll_back(unwanted) if self.continues else clear(folder))
        team.on_first(lambda: recorder.packs.take_over(recorder.next_frame))
        recorder.save_case()
        return recorder

    def _earlier_cases(self) -> list[tuple[str, Path]]:
        """The cases of the folder's run and of the named checkpoint, with the files that hold them."""
        cases: list[tuple[str, Path]] = []
        for subfolder in (names.CHECKPOINTS, names.FRAMES) if self.continues else ():
            for name in () if cases else reversed(numbered_names(self.folder / subfolder)):
                if text := _case_text_in(path := self.folder / subfolder / name):
                    cases.append((text, path))
                    break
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
        for found, name in (catalogue := Catalogue(self.folder)) if self.continues else ():
            interruption_point()
            if found < number:
                frames += filter(None, [self._sound_frame(catalogue, found, name, "leaving it out")])
            elif (
                found == number
                and not (unwanted or self.named or self._steered)
                and (frame := self._sound_frame(catalogue, found, name, "writing it again"))
                and not self._has_other_events(frame)
            ):
                frames.append(frame)
                number += 1
            else:
                unwanted.append(catalogue.folder / name)
        if self._damaged_frames > MOST_WARNINGS:
            self.warn(f"the same goes for {self._damaged_frames - MOST_WARNINGS:,} more of the frames")
        last_time = frames[-1].time if frames else -math.inf
        refuse_earlier_end(max(clock.time, last_time), self.case)
        return number, last_time

    def _has_other_events(self, frame: Frame) -> bool:
        """Was a frame from past the checkpoint computed with events other than the case's?"""
        text = _case_text_in(frame.path)
        if text and text != self._frame_case[0]:
            self._frame_case = text, _stored_case(text, frame.path)
        return not text or bool(changed_events(self._frame_case[1], self.case, frame.time))

    def _sound_frame(self, catalogue: Catalogue, number: int, name: str, remedy: str) -> Frame | None:
        try:
            return catalogue.frame(number, name)
        except DamagedFile as error:
            self._damaged_frames += 1
            if self._damaged_frames <= MOST_WARNINGS:
                self.warn(f"{error}; {remedy}")
            return None

    def _roll_back(self, frames: list[Path]) -> None:
        """Remove what the run will write again."""
        step = self.checkpoint.clock.step if self.checkpoint else 0
        with writing(self.folder):
            for path in self.damaged:
                path.replace(path.with_name(path.name + DAMAGED))
        roll_back(self.folder, step + 1, frames)


def _continues(destination: Destination) -> bool:
    found = contents(destination.folder)
    if found and not destination.overwrite and not (destination.resume and found == "run"):
        raise refuse_to_replace(destination.folder, found, "run")
    return destination.resume and found is not None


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


def _stored_case(text: str, path: Path) -> Case:
    return load_case(tomllib.loads(text), folder=path.absolute().parent.parent)
