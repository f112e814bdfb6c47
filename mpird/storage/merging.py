"""When a run's frames are packed."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

from mpird.errors import MpirdError
from mpird.storage.collective import Storable
from mpird.storage.durable import discard, writing
from mpird.storage.fields import Frame, places
from mpird.storage.format import FRAMES, brief_stamp
from mpird.storage.packing import Extent, Packing, copy, entries_of
from mpird.storage.packs import next_block, span_of
from mpird.storage.rollback import later_packs


class Merger:
    """Keeps `frames`, which rank 0 alone has, in few files. Every method is collective."""

    def __init__(self, folder: Path, state: Storable, frames: list[Frame], case_text: str) -> None:
        self.folder, self.state, self.frames, self._stamp = folder, state, frames, brief_stamp(case_text)
        self.late: Callable[[float], bool] = lambda _: False
        """Must the job stop before work of this many seconds would be done?"""
        self.warn: Callable[[str], None] = lambda _: None
        self._seen, self._largest = 0, math.inf

    def pack(self, count: int) -> None:
        """Give each full block of `count` frames one pack. What cannot be done waits for a resume."""
        while (block := next_block(self._seen, count, self._largest)) is not None:
            frames = [self.frames[place] for place in places(self.frames, block)]
            # The packs of format 2 are few enough as they are.
            inside = [each for each in frames if not each.slot or span_of(each.slot.pack)]
            groups = [each for each in _by_layout(inside) if len({frame.holder for frame in each}) > 1]
            if self.state.team.combine(bool(groups) and self.late(0), max):
                return
            try:
                cause = None if self._merge(groups, False, self.late) else "The job must stop too soon"
            except MpirdError as error:
                cause = str(error)
            if cause is None:
                self._seen = block.stop
            else:
                self._largest = len(block) - 1
                self.warn(
                    f"frames {block[0]} to {block[-1]} stay unpacked until a resume, so run.h5 needs more "
                    f"open files, and reads NaN past `ulimit -n`. {cause}"
                )

    def take_back(self, next_frame: int) -> bool:
        """Remove the packs that hold a frame from this number on, if any. Earlier frames get a new one."""
        self._seen, team = 0, self.state.team
        if not (later := team.on_first(lambda: later_packs(self.folder, next_frame))):
            return False
        held = {frame.holder for frame in self.frames}.intersection(later)
        self._merge(_by_layout([each for each in self.frames if each.holder in held]), True, lambda _: False)

        def remove() -> None:
            # A new pack may have taken the name of a link into the old one.
            new = {frame.holder for frame in self.frames} - held
            with writing(self.folder):
                for path in reversed(later):
                    if path not in new:
                        path.unlink(missing_ok=True)

        team.on_first(remove)
        return True

    def _merge(self, groups: list[list[Frame]], relink: bool, late: Callable[[float], bool]) -> bool:
        """One pack for each of rank 0's groups. False if that was given up."""
        count = self.state.team.broadcast(len(groups))
        return all(self._merge_group(frames, relink, late) for frames in groups or [[]] * count)

    def _merge_group(self, frames: Sequence[Frame], relink: bool, late: Callable[[float], bool]) -> bool:
        team, made = self.state.team, list[Packing]()

        def create() -> tuple[Path, list[Extent]] | None:
            if not (entries := entries_of(frames, relink)):
                return None
            made.append(Packing(self.folder / FRAMES, frames[0].layout, entries, self._stamp))
            return made[0].partial, made[0].create(team, self.state.case.output.hints)

        def publish() -> None:
            pack = made[0].publish()
            slots = {row.number: slot for slot, row in pack.rows.items()}
            for place in places(self.frames, range(min(slots), max(slots) + 1)):
                if (frame := self.frames[place]).number in slots:
                    self.frames[place] = pack.frame(frame.folder, frame.name, slots[frame.number])

        try:
            if plan := team.on_first(create):
                if not copy(team, *plan, late):
                    return False
                team.on_first(publish)
            return True
        finally:
            for each in made:
                discard(each.partial)


def _by_layout(frames: Sequence[Frame]) -> list[list[Frame]]:
    layouts = dict.fromkeys(frame.layout for frame in frames)
    return [[frame for frame in frames if frame.layout == layout] for layout in layouts]
