"""Making a folder ready for a run, fresh or resumed. Nothing in it changes until every check has passed."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from mpird.case.model import Case, DataFile
from mpird.case.sources import case_data
from mpird.errors import InputError
from mpird.interruptions import interruption_point
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from mpird.storage import folder as files
from mpird.storage import format as names
from mpird.storage.boxes import common
from mpird.storage.checkpoints import Checkpoint, read_checkpoint, restore
from mpird.storage.durable import writing
from mpird.storage.events import with_record
from mpird.storage.fields import Frame, Layout, places, read_frame, refuse_splices
from mpird.storage.format import DamagedFile, numbered_files, numbered_names, open_stored
from mpird.storage.frames import Storable
from mpird.storage.inputs import dataset_names, staged_inputs, stored_text
from mpird.storage.packs import find_frame, later_packs, packed_frames
from mpird.storage.physics import changed_events, changes, events_digest, refuse_earlier_end
from mpird.storage.recorder import Mark, Recorder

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


class Past(NamedTuple):
    """The case that a stored file was computed with."""

    text: str
    path: Path
    reached: float = -math.inf
    """The time up to which its events are binding."""

    @classmethod
    def of(cls, checkpoint: Checkpoint) -> "Past":
        return cls(checkpoint.case_text, checkpoint.path, checkpoint.clock.time)

    @classmethod
    def first_in(cls, paths: Iterable[Path]) -> "Past | None":
        """That of the first sound one among these checkpoints and frames."""
        for path in paths:
            with suppress(DamagedFile):
                if path.parent.name == names.CHECKPOINTS:
                    return cls.of(read_checkpoint(path))
                with open_stored(path) as file:
                    return cls(str(file.attrs["case"]), path)
        return None

    @property
    def case(self) -> Case:
        return _loaded(self.text, self.path.absolute().parent.parent)


class Opening:
    """Construct it, build a simulation of its `case`, `restore` that, then `begin`. All are collective."""

    def __init__(
        self, destination: Destination, case: Case, comm: Communicator, warn: Callable[[str], None]
    ) -> None:
        self.destination, self.folder, self.comm, self.warn = destination, destination.folder, comm, warn
        self.named = comm.on_first(self._find_checkpoint)
        self.continues = comm.on_first(lambda: self._continues(case))
        """Does the folder keep the run that it holds?"""
        self.checkpoint: Checkpoint | None = None
        self.damaged: list[Path] = []
        self.case = with_record(case, self.folder if self.continues else None, comm, warn)
        """With the events that a live run recorded, and the folder's copies of data files that have gone."""
        self.datasets: dict[str, str] = {}
        pasts = comm.on_first(self._pasts)
        # Other physics may not suit the data files, so those are read only after this.
        comm.on_first(lambda: self._refuse_changes(*pasts))
        if pasts and (copies := comm.on_first(lambda: self._copies(pasts[0]))):
            self.case = replace(self.case, files={**case.files, **copies})
        if self.case.files:
            self.datasets = dataset_names(self.case, comm)
            comm.on_first(lambda: self._refuse_changes(*pasts))

    def restore(self, state: Storable) -> bool:
        """Fill `state` from the newest sound checkpoint. False if the run is to start from the beginning."""
        paths = [self.named] if self.named else []
        if self.continues and not paths:
            paths = self.comm.on_first(lambda: numbered_files(self.folder / names.CHECKPOINTS))
        for path in reversed(paths):
            try:
                checkpoint, same_threshold = self.comm.on_first(partial(self._read, path))
                restore(checkpoint, state)
            except DamagedFile as error:
                if self.named:
                    raise
                self.warn(f"{error}; passing over it")
                self.damaged.append(path)
                continue
            # A new threshold has yet to be met.
            state.steady = state.steady and same_threshold
            self.checkpoint = checkpoint
            return True
        if paths:
            raise InputError(
                f"{self.folder} has no sound checkpoint; delete those in {self.folder / names.CHECKPOINTS} "
                "to keep the frames and compute again from the start"
            )
        return False

    def begin(self, state: Storable) -> Recorder:
        comm, folder = self.comm, self.folder
        text = stored_text(self.case, self.datasets)
        recorder, unwanted = Recorder(folder, state, text, self.destination.index_delay), list[Path]()
        mark = comm.on_first(lambda: self._take_over(recorder, unwanted))
        comm.on_first(lambda: files.remove_leftovers(folder))
        copied = self.continues and comm.on_first((folder / names.INPUTS).exists)
        with staged_inputs(folder, self.case, comm, {} if copied else self.datasets):
            comm.on_first(lambda: self._set_aside(mark, unwanted) if self.continues else files.clear(folder))
        if self.continues:
            recorder.go_back(mark, unwanted)
            if self.checkpoint and _is_in(folder, self.checkpoint.path):
                recorder.checkpointed = state.clock.step, self.checkpoint.steady
        recorder.save_case()
        return recorder

    def _find_checkpoint(self) -> Path | None:
        given, inside = self.destination.checkpoint, self.folder / names.CHECKPOINTS
        if given is None:
            return None
        by_step = inside / f"{given.name.removesuffix('.h5'):0>15}.h5" if given == Path(given.name) else given
        for path in filter(Path.is_file, (given, self.folder / given, by_step)):
            return path
        raise InputError(
            f"there is no checkpoint {given}; {inside} holds {', '.join(numbered_names(inside)) or 'none'}"
        )

    def _continues(self, case: Case) -> bool:
        folder, named, found = self.folder, self.named, files.contents(self.folder)
        if case.probes and not files.has_own_probes(folder):
            files.refuse_foreign(folder / names.PROBES)
        if found == "run" and self.destination.resume and (named is None or _leads_to(folder, named)):
            return True
        if found == "run" and named and not self.destination.overwrite:
            raise InputError(
                f"{folder} already holds a run, and {named} is not one of its checkpoints; name no "
                "checkpoint to continue that run, or use --overwrite to replace it, or choose another --out"
            )
        if found and not self.destination.overwrite:
            raise files.refuse_to_replace(folder, found, "run")
        return False

    def _pasts(self) -> list[Past]:
        """Those of the folder's run and of the named checkpoint."""
        own = [newest] if self.continues and (newest := _newest_past(self.folder)) else []
        if not self.named:
            return own
        return [*(each._replace(reached=-math.inf) for each in own), Past.of(read_checkpoint(self.named))]

    def _copies(self, past: Past) -> dict[str, DataFile]:
        gone = [key for key, data in self.case.files.items() if not (data.array or data.path.exists())]
        for key in gone:
            self.warn(f"{key}: {self.case.files[key].path} has gone; using the run's own copy")
        return {key: past.case.files[key] for key in gone}

    def _refuse_changes(self, *pasts: Past) -> None:
        for past in pasts:
            if found := changes(past.case, self.case, past.reached, self.datasets):
                listed = "".join(f"\n  {change}" for change in found)
                raise InputError(
                    f"cannot resume {self.named or self.folder}, because the physics has changed:{listed}\n"
                    "Only time.end, time.steady, time.until, [output] and [tuning] may change, "
                    "and events that lie ahead. For a new run, use another --out."
                )

    def _read(self, path: Path) -> tuple[Checkpoint, bool]:
        """A checkpoint that the case can go on from, and whether the same conditions end it."""
        self._refuse_changes(past := Past.of(checkpoint := read_checkpoint(path)))
        was, now = past.case.time, self.case.time
        return checkpoint, (was.steady, was.until) == (now.steady, now.until)

    def _take_over(self, recorder: Recorder, unwanted: list[Path]) -> Mark:
        """Sort the frames into the recorder's and the unwanted. Gives the place to go back to."""
        clock, frames, inside = recorder.state.clock, recorder.frames, self.folder / names.FRAMES
        # The frames before this one cannot be computed again from the checkpoint.
        first = number = self.checkpoint.frames if self.checkpoint and self.continues else 0
        goes_back = self.destination.steered or (
            self.named
            and (self.destination.overwrite or files.later_checkpoints(self.folder, clock.step + 1))
        )
        listed, packed = (numbered_names(inside), packed_frames(inside)) if self.continues else ([], {})
        faults = []
        for name in listed:
            interruption_point()
            is_past, frame = (found := int(name.removesuffix(".h5"))) < first, None
            if is_past or (found == number and not (unwanted or goes_back)):
                try:
                    frame = find_frame(inside, name, packed)
                except DamagedFile as error:
                    faults.append(f"{error}; {'leaving it out' if is_past else 'writing it again'}")
            if frame is not None and (is_past or self._has_same_events(frame)):
                frames.append(frame)
                number += not is_past
            elif not is_past:
                unwanted.append(inside / name)
        more = len(faults) - MOST_WARNINGS
        for fault in faults[:MOST_WARNINGS] + [f"the same goes for {more:,} more of the frames"] * (more > 0):
            self.warn(fault)
        refuse_splices(frames)
        for frame in frames[places(frames, range(first - 1, first))]:
            if self.checkpoint and not frame.leads_to(self.checkpoint.follows):
                raise InputError(
                    f"{self.checkpoint.path} is from another run than {frame.path}; move it out of the folder"
                )
        if not all(common(Layout.of_case(self.case).cells, *{frame.cells for frame in frames})):
            raise InputError(
                f"output.region: it has no cell in common with the frames in {self.folder}, so they make "
                "no series. To go on in a new folder, name a checkpoint after --resume, and another --out"
            )
        last_time = frames[-1].time if frames else -math.inf
        refuse_earlier_end(max(clock.time, last_time), self.case)
        time = clock.time if self.checkpoint else -math.inf
        return Mark(clock.step + 1, time, number, last_time, recorder.case_text)

    def _has_same_events(self, frame: Frame) -> bool:
        """Was a frame from past the checkpoint computed with the case's events?"""
        with open_stored(frame.path) as file:
            if "events" in file.attrs:
                return bool(file.attrs["events"] == events_digest(self.case, frame.time))
            text = str(file.attrs["case"])
        return not changed_events(_loaded(text, self.folder), self.case, frame.time)

    def _set_aside(self, mark: Mark, frames: list[Path]) -> None:
        """Keep what the run will write again."""
        with writing(self.folder):
            for path in self.damaged:
                path.replace(path.with_name(path.name + files.DAMAGED))
        checkpoints = files.later_checkpoints(self.folder, mark.step)
        if (frames or checkpoints) and not self.destination.overwrite:
            # The user may have edited case.toml since these were written.
            past = Past.first_in(reversed([*frames, *checkpoints]))
            reports = files.report_files(self.folder) if frames else []
            packs = later_packs(self.folder / names.FRAMES, mark.next_frame)
            aside = files.set_aside(
                self.folder, [*packs, *frames, *checkpoints, *reports], past and past.text
            )
            self.warn(
                f"moving {len(frames):,} later frame(s) and {len(checkpoints)} checkpoint(s) to {aside}"
            )


def _is_in(folder: Path, checkpoint: Path) -> bool:
    return checkpoint.parent.resolve() == (folder / names.CHECKPOINTS).resolve()


def _leads_to(folder: Path, path: Path) -> bool:
    """Is this a checkpoint of the folder's run? The user may have kept it somewhere else."""
    if _is_in(folder, path):
        return True
    checkpoint, newest = read_checkpoint(path), _newest_past(folder)
    try:
        first = read_frame(numbered_files(folder / names.FRAMES)[0])
        last = read_frame(names.frame_path(folder, checkpoint.frames - 1))
    except (IndexError, DamagedFile):
        return False
    time = checkpoint.clock.time
    if not (newest and first.time < time and last.time <= time and last.leads_to(checkpoint.follows)):
        return False
    other = Past.of(checkpoint).case
    datasets = {key: data.dataset or "" for key, data in other.files.items()}
    return not changes(newest.case, other, time, datasets)


def _newest_past(folder: Path) -> Past | None:
    """That of the newest sound checkpoint, or else frame."""
    subfolders = (folder / names.CHECKPOINTS, folder / names.FRAMES)
    return Past.first_in(each / name for each in subfolders for name in reversed(numbered_names(each)))


@lru_cache(2)
def _loaded(text: str, folder: Path) -> Case:
    """A run's checkpoints and frames mostly hold one text."""
    return load_case(case_data(text), folder=folder)
