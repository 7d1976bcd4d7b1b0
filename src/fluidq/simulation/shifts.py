"""Machines that come on shift and go off it, in the same way under every rule.

Idle machines leave first, then those that are down, and then those that began their jobs last. A
blocked machine stays until its job has left.
"""

import numpy as np

from fluidq.simulation.machines import (
    count_in_use,
    hold,
    interrupt,
    latest_started,
    make_available,
    requeue,
    take_first,
)
from fluidq.simulation.state import (
    DOWN,
    FINISH,
    HAND_OVER,
    NONE,
    FloorState,
    Number,
    SimulationState,
)
from fluidq.support.arrays import Record
from fluidq.support.compiled import inlined, routine


@routine
def change_shift(
    sim: SimulationState, floor: FloorState | None, server: Record, machines: int
) -> None:
    """Bring in machines, or send idle ones away. `end_shifts` deals with the others."""
    count_in_use(sim, server, 0)
    server.on_shift, sim.run[0].shift_changed = machines, True
    while server.present < machines or (server.present > machines and server.free > 0):
        if server.present > machines:
            machine = take_first(sim, server)
        else:
            machine = _take_off_shift(sim, floor, server)
            server.present += 1
        make_available(sim, floor, server, machine)


@routine
def end_shifts(sim: SimulationState, floor: FloorState | None) -> None:
    """Send away the machines that are still there after all the events of this instant."""
    sim.run[0].shift_changed = False
    for j in range(len(sim.servers)):
        server = sim.servers[j]
        if floor is not None:
            _dismiss_down(sim, floor, server)
        while server.present > server.on_shift and server.shift_end != FINISH:
            machine = latest_started(sim, server, NONE)
            if machine == NONE:
                break
            if server.shift_end == HAND_OVER:
                interrupt(sim, floor, machine)
            elif floor is not None:
                hold(sim, floor, machine)


@inlined
@routine
def _dismiss_down(sim: SimulationState, floor: FloorState, server: Record) -> None:
    """One that holds a job stays only if the job must be finished."""
    for machine in range(server.first_machine, server.first_machine + server.machines):
        if server.present <= server.on_shift:
            return
        state = floor.machines[machine]
        if sim.clocks[machine].subject == DOWN:
            if state.held_activity != NONE and server.shift_end == HAND_OVER:
                requeue(sim, floor, machine, state.work_left)
                state.held_activity = NONE
            server.down -= 1
            make_available(sim, floor, server, machine)


@inlined
@routine
def _take_off_shift(sim: SimulationState, floor: FloorState | None, server: Record) -> Number:
    """The machine that comes back next: one that holds a job, or else the last to leave."""
    top = server.off_shift
    if floor is not None and floor.machines[top].held_activity == NONE:
        before = top
        for _ in range(np.int64(server.machines) - np.int64(server.present) - 1):
            machine = sim.clocks[before].link
            if floor.machines[machine].held_activity != NONE:
                sim.clocks[before].link = sim.clocks[machine].link
                return machine
            before = machine
    server.off_shift = sim.clocks[top].link
    return top
