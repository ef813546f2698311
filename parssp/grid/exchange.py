"""The filling of one register's ghost cells, which may go on while the caller computes."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from time import perf_counter
from typing import NamedTuple

from mpi4py import MPI

from parssp.backend.copies import CopyList
from parssp.backend.library import Library
from parssp.backend.memory import Array, Register
from parssp.backend.program import Action, Program

_EMPTY = bytearray()
_READY = 6
"""Added to a message's tag, for the empty one that says that its sender has begun the exchange."""


class Message(NamedTuple):
    """What a block trades with one neighbour. Both ways have a buffer, a rank and a tag."""

    axis: int
    side: int
    outgoing: tuple[Array, int, int]
    incoming: tuple[Array, int, int]
    pack: CopyList
    unpack: CopyList
    late: bool
    """Whether it crosses the network, or follows one that does."""


class Round(NamedTuple):
    """Messages that travel at the same time, and the copies for the sides that need none."""

    messages: Sequence[Message]
    local_sides: Sequence[tuple[int, int]]
    """The axis and the side of each."""
    local: CopyList


Rules = Callable[[int, int], Sequence[Action]]
"""From an axis and a side, the actions that may overwrite its ghosts once they are copied."""


class _Pause(NamedTuple):
    """What must be complete before the exchange can go on."""

    ready: list[MPI.Request]
    data: list[MPI.Request]
    late: bool


class Exchange:
    """What fills the ghosts of one register, prepared to be run many times.

    `start` and `finish` are collective. Of the time that a run blocks, `waiting` passes before the
    neighbours have begun, and so comes from uneven work; `transfer` passes after that.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        library: Library,
        rounds: Sequence[Round],
        late: Sequence[Sequence[bool]],
        register: Register,
        rules: Rules,
    ) -> None:
        self.rounds, self._comm, self._library = rounds, comm, library
        self.late = late
        """Per axis and side, whether the ghosts are missing until they have `arrived`."""
        self._local = [
            [work.local.on(register), *(a for side in work.local_sides for a in rules(*side))]
            for work in rounds
        ]
        self._messages = {
            (m.axis, m.side): (
                m.pack.on(register),
                Program(library, [m.unpack.on(register), *rules(m.axis, m.side)]),
            )
            for work in rounds
            for m in work.messages
        }
        self.waiting = self.transfer = 0.0
        self._requests: list[MPI.Request] = []
        self._pause: _Pause | None = None

    @property
    def actions(self) -> list[Action] | None:
        """The whole exchange, for a longer program to take in; None if it needs messages."""
        return None if self._messages else [action for part in self._local for action in part]

    @cached_property
    def _programs(self) -> list[Program]:
        return [Program(self._library, actions) for actions in self._local]

    def start(self) -> None:
        """Fill the ghosts that need no late message. A halo runs one exchange at a time."""
        self.waiting = self.transfer = 0.0
        self._requests = []
        self._pauses = self._run()
        self._pause = next(self._pauses, None)
        while self._pause and not self._pause.late:
            self._block()

    @property
    def arrived(self) -> bool:
        """Whether all ghosts are filled. This rank's own messages may still be under way."""
        return self._pause is None

    @property
    def progress(self) -> Callable[[], bool]:
        """Lets MPI move the messages, which most libraries do only when called.

        It is true once none is left. It runs no Python code, so a kernel may call it.
        """
        return partial(MPI.Request.Testall, self._requests)

    def advance(self) -> None:
        """Go on as far as that needs no waiting."""
        while self._pause and MPI.Request.Testall(self._pause.ready + self._pause.data):
            self._pause = next(self._pauses, None)

    def wait(self) -> None:
        """Fill all the ghosts."""
        while self._pause:
            self._block()

    def finish(self) -> None:
        """Fill all the ghosts, and see this rank's own messages off."""
        if self._requests:
            self.wait()
            began = perf_counter()
            MPI.Request.Waitall(self._requests)
            self.transfer += perf_counter() - began

    def _block(self) -> None:
        assert self._pause
        began = perf_counter()
        MPI.Request.Waitall(self._pause.ready)
        ready = perf_counter()
        MPI.Request.Waitall(self._pause.data)
        self.waiting += ready - began
        self.transfer += perf_counter() - ready
        self._pause = next(self._pauses, None)

    def _run(self) -> Iterator[_Pause]:
        posted = [[self._announce(message) for message in work.messages] for work in self.rounds]
        for work, requests, local in zip(self.rounds, posted, self._programs, strict=True):
            near, far = _Pause([], [], False), _Pause([], [], True)
            for message, (ready, data) in zip(work.messages, requests, strict=True):
                pack, _ = self._messages[message.axis, message.side]
                pack()
                self._requests.append(sent := self._comm.Isend(*message.outgoing))
                pause = far if message.late else near
                pause.ready.append(ready)
                # A neighbour on this node is about to wait for its data, and may need our help.
                pause.data.extend([data] if message.late else [data, sent])
            local()
            for pause in (near, far):
                if pause.data:
                    yield pause
                    for message in work.messages:
                        if message.late == pause.late:
                            _, unpack = self._messages[message.axis, message.side]
                            unpack()

    def _announce(self, message: Message) -> tuple[MPI.Request, MPI.Request]:
        """Tell a neighbour that this rank has begun, and expect the same word and then its data."""
        (_, rank, tag_out), (_, _, tag_in), comm = message.outgoing, message.incoming, self._comm
        ready = comm.Irecv(_EMPTY, rank, _READY + tag_in)
        data = comm.Irecv(*message.incoming)
        self._requests += ready, data, comm.Isend(_EMPTY, rank, _READY + tag_out)
        return ready, data
