"""Run batch after batch until no ticket is left."""

from collections.abc import Iterable
from functools import cache

import jax

from pdsir_jax.sampling.batched.batch import Batch, course_of
from pdsir_jax.sampling.batched.devices import Devices
from pdsir_jax.sampling.batched.rows import Room
from pdsir_jax.sampling.batched.widths import choose_width, lay_out
from pdsir_jax.sampling.batched.work import Ticket, Work

_NO_MEMORY = (
    "One data set's chains do not fit in the device's memory. Lower num_chains, num_samples or "
    "keep_paths, or run it on the CPU with JAX_PLATFORMS=cpu."
)


def work_off(work: Work, tickets: Iterable[Ticket], memory_budget: float) -> None:
    """A batch leaves tickets over if they outgrow it, if they straggle, or if memory runs out."""
    pending, chains = {ticket.index: ticket for ticket in tickets}, work.settings.num_chains
    widest: dict[Room, int] = {}

    def room_of(ticket: Ticket) -> Room:
        return Room.needed(course_of(work, ticket), ticket.capacity)

    fresh_room = cache(lambda capacity: room_of(Ticket(0, capacity)))
    while pending:
        groups: dict[Room, list[Ticket]] = {}
        for ticket in pending.values():
            room = room_of(ticket) if ticket.run else fresh_room(ticket.capacity)
            groups.setdefault(room, []).append(ticket)
        room = min(groups)
        width = choose_width(
            len(groups[room]), chains, room, work.columns, memory_budget, work.problem.groups
        )
        if not (width := min(width, widest.get(room, width))):
            for ticket in groups[room]:
                work.fail(ticket.index, _NO_MEMORY, pending.pop(ticket.index).notes)
            continue
        width, mesh = lay_out(width, chains)
        try:
            Batch(work, pending, Devices(work, room, width, mesh)).run(groups[room])
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
                raise
            widest[room] = width // 2  # The rows that were under way repeat the same steps.
