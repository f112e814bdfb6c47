"""Adding frames and checkpoints to a run's folder."""

import math
import time
from bisect import bisect_right
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mpird.errors import RunError
from mpird.lattice.communicator import Communicator
from mpird.storage.checkpoints import write_checkpoint
from mpird.storage.durable import remove, write_whole
from mpird.storage.fields import Frame, places
from mpird.storage.folder import note_failure, roll_back
from mpird.storage.format import CASE, CHECKPOINTS, FRAMES, checkpoint_path, frame_path, numbered_files
from mpird.storage.frames import Storable, write_frame
from mpird.storage.index import mark_of, write_index
from mpird.storage.packing import Packer
from mpird.storage.physics import events_digest
from mpird.storage.probes import ProbeTable


class Mark(NamedTuple):
    """How far a folder had come, before the frame and the checkpoint of one step."""

    step: int
    time: float
    next_frame: int
    last_frame_time: float
    case_text: str


class Recorder:
    """Every method but `record_failure` is collective. The folder must be locked."""

    def __init__(self, folder: Path, state: Storable, case_text: str, index_delay: float = 0.0) -> None:
        self.folder, self.state, self.case_text = folder, state, case_text
        self.frames: list[Frame] = []
        """Kept on rank 0 alone."""
        self.next_frame = 0
        self.last_frame_time = -math.inf
        """After a resume this may lie ahead: a killed job's frames are kept, and not written again."""
        self.checkpointed: tuple[int, bool] | None = None
        """The newest checkpoint's step, and whether it is steady."""
        self.index_seconds = 0.0
        """What writing the index last took."""
        self.packer = Packer(folder / FRAMES, state, self.frames, case_text)
        self.probes = ProbeTable(folder, state.comm)
        self._index_mark = ""
        self._next_index = time.monotonic() + index_delay
        self._saved_text: str | None = None

    def save_case(self) -> None:
        """Bring case.toml up to `case_text`, which a live run adds to."""
        if self.case_text is not self._saved_text:
            self.state.comm.on_first(lambda: write_whole(self.folder / CASE, self.case_text.encode()))
            self._saved_text = self.case_text

    def mark(self) -> Mark:
        clock = self.state.clock
        return Mark(clock.step, clock.time, self.next_frame, self.last_frame_time, self.case_text)

    def go_back(self, mark: Mark, later: list[Path] | None = None) -> None:
        """Remove all that was written after the mark, with these `later` frames of an earlier job."""

        def remove_later() -> bool:
            known = [frame.path for frame in self.frames if frame.number >= mark.next_frame]
            roll_back(self.folder, mark.step, later or known)
            del self.frames[len(self.frames) - len(known) :]
            if self.state.case.probes:
                self.probes.cut(mark.time)
            return bool(known)

        was_indexed = self.state.comm.on_first(remove_later)
        *_, self.next_frame, self.last_frame_time, self.case_text = mark
        self.checkpointed = None
        repacked = self.packer.take_back(self.next_frame)
        self.save_case()
        if was_indexed or repacked:
            self.finish()

    def add_frame(self) -> None:
        self.save_case()
        state, path = self.state, frame_path(self.folder, self.next_frame)
        follows, events = self._digest_before(self.next_frame), events_digest(state.case, state.clock.time)
        entry = write_frame(path, state, self.case_text, follows, events)
        self.next_frame, self.last_frame_time = self.next_frame + 1, entry.frame.time
        if state.comm.rank == 0:
            self.frames.append(entry.frame)
            self.packer.latest.append(entry)
        self.packer.pack(self.next_frame)
        if state.comm.broadcast(time.monotonic() >= self._next_index):
            self._write_index(state.comm)

    def has_checkpoint(self) -> bool:
        """Is the newest checkpoint of the present state?"""
        return self.checkpointed == (self.state.clock.step, self.state.steady)

    def add_checkpoint(self) -> None:
        self.save_case()
        state, clock = self.state, self.state.clock
        ahead = len(self.frames) - bisect_right(self.frames, clock.time, key=lambda frame: frame.time)
        path, number = checkpoint_path(self.folder, clock.step), self.next_frame - ahead
        state.comm.on_first(self.probes.sync)
        write_checkpoint(path, state, self.case_text, number, self._digest_before(number))
        self.checkpointed = clock.step, state.steady
        keep = state.case.output.keep_checkpoints
        state.comm.on_first(lambda: remove(numbered_files(self.folder / CHECKPOINTS)[:-keep]))

    def finish(self) -> None:
        self._index_mark = ""
        self._write_index(self.state.comm)

    def record_failure(self, error: RunError) -> None:
        """Does what it can: the failure may be that nothing can be written, or be this rank's alone."""
        if self.state.comm.rank == 0:
            with suppress(RunError):
                note_failure(self.folder, error)
                write_whole(self.folder / CASE, self.case_text.encode())
                self._write_index(Communicator())

    def _digest_before(self, number: int) -> int:
        """0 if that frame has gone. Only rank 0's answer counts."""
        return sum(frame.digest for frame in self.frames[places(self.frames, range(number - 1, number))])

    def _write_index(self, comm: Communicator) -> None:
        started = time.monotonic()
        # A mark for each index would be too many, so one serves until the job has its last frame.
        self._index_mark = self._index_mark or mark_of(self.case_text, self.frames)
        write_index(comm, self.folder, self.state.case, self.case_text, self.frames, self._index_mark)
        self.index_seconds = time.monotonic() - started
        # The index is written whole, so with many quick frames it must lag a little to stay cheap.
        self._next_index = started + max(2.0, 100 * self.index_seconds)
