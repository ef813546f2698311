"""The filling of one register's ghost cells, which may go on while the caller computes."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from time import perf_counter
from typing import NamedTuple, Self

from mpi4py import MPI

from parssp.backend.copies import CopyList
from parssp.backend.library import Library
from parssp.backend.memory import Array, StateArray
from parssp.backend.program import Action, Program

_EMPTY = bytearray()
_READY = 6
"""Added to a message's tag, for the empty one that says that its sender has begun the exchange."""


class Message(NamedTuple):
    """What a block trades with one neighbour. Both ways have a buffer, a rank and a tag."""

    outgoing: tuple[Array, int, int]
    incoming: tuple[Array, int, int]
    pack: CopyList


@dataclass(frozen=True, eq=False)
class Source:
    """Where the ghosts of a side come from: `copies` of the block's own cells, or of a message."""

    axis: int
    side: int
    copies: CopyList
    message: Message | None
    late: bool
    """Whether the ghosts cross the network, or follow others that do."""


Rules = Callable[[int, int], Sequence[Action]]
"""From an axis and a side, the actions that may overwrite its ghosts once they are copied."""


class _Pause(NamedTuple):
    """What must be complete before the exchange can go on."""

    ready: list[MPI.Request]
    data: list[MPI.Request]
    late: bool


class Exchange:
    """What fills the ghosts of one register, prepared to be run many times.

    The sides of each of the `rounds` are filled at the same time. `start` and `finish` are
    collective. A run adds its time to `seconds`: "ghosts" for its own work, "waiting" until the
    neighbours have begun, which comes from uneven work, and "transfer" for the wait after that.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        library: Library,
        rounds: Sequence[Sequence[Source]],
        register: StateArray,
        rules: Rules,
        seconds: defaultdict[str, float],
    ) -> None:
        self.rounds, self._comm, self._library, self._seconds = rounds, comm, library, seconds
        sources = list(chain(*rounds))
        self.late = [(a.late, b.late) for a, b in zip(sources[::2], sources[1::2], strict=True)]
        """Per axis and side, whether the ghosts are missing until they have `arrived`."""
        self._fills = {s: [s.copies.on(register), *rules(s.axis, s.side)] for s in sources}
        self._packs = {s: s.message.pack.on(register) for s in sources if s.message}
        self._requests: list[MPI.Request] = []
        self._pause: _Pause | None = None

    @property
    def actions(self) -> list[Action] | None:
        """The whole exchange, for a longer program to take in; None if it needs messages."""
        return None if self._packs else list(chain(*self._fills.values()))

    @cached_property
    def _programs(self) -> dict[Source, Program]:
        return {source: Program(self._library, fill) for source, fill in self._fills.items()}

    def start(self) -> Self:
        """Fill the ghosts that need no late message. A halo runs one exchange at a time."""
        self._requests, self._pauses = [], self._run()
        self._resume()
        while self._pause and not self._pause.late:
            self._block(self._pause)
        return self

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
            self._resume()

    def wait(self) -> None:
        """Fill all the ghosts."""
        while self._pause:
            self._block(self._pause)

    def finish(self) -> None:
        """Fill all the ghosts, and see this rank's own messages off."""
        if self._requests:
            self.wait()
            self._complete(self._requests, "transfer")

    def _block(self, pause: _Pause) -> None:
        self._complete(pause.ready, "waiting")
        self._complete(pause.data, "transfer")
        self._resume()

    def _complete(self, requests: list[MPI.Request], phase: str) -> None:
        began = perf_counter()
        MPI.Request.Waitall(requests)
        self._seconds[phase] += perf_counter() - began

    def _resume(self) -> None:
        began = perf_counter()
        self._pause = next(self._pauses, None)
        self._seconds["ghosts"] += perf_counter() - began

    def _run(self) -> Iterator[_Pause]:
        posted = {s: self._announce(s.message) for s in self._packs if s.message}
        for sources in self.rounds:
            near, far = _Pause([], [], False), _Pause([], [], True)
            for source in sources:
                if source.message:
                    self._packs[source]()
                    self._requests.append(sent := self._comm.Isend(*source.message.outgoing))
                    (ready, data), pause = posted[source], far if source.late else near
                    pause.ready.append(ready)
                    # A neighbour on this node is about to wait for its data, and may need our help.
                    pause.data.extend([data] if source.late else [data, sent])
            for source in sources:
                if not source.message:
                    self._programs[source]()
            for pause in (near, far):
                if pause.data:
                    yield pause
                    for source in sources:
                        if source.message and source.late == pause.late:
                            self._programs[source]()

    def _announce(self, message: Message) -> tuple[MPI.Request, MPI.Request]:
        """Tell a neighbour that this rank has begun, and expect the same word and then its data."""
        (_, rank, tag_out), (_, _, tag_in), comm = message.outgoing, message.incoming, self._comm
        ready = comm.Irecv(_EMPTY, rank, _READY + tag_in)
        data = comm.Irecv(*message.incoming)
        self._requests += ready, data, comm.Isend(_EMPTY, rank, _READY + tag_out)
        return ready, data
