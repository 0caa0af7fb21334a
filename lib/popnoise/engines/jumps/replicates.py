"""Between stretches of the event loop: save each lane's replicate, and give idle lanes new ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..simd.lanes import kernel
from . import passage
from .system import DEADLINE, EVENTS, REACHED, RUNNING, SHOWN, STATUS, TIME

#: A chunk's counters: the next replicate to start, how many are done, and a lane that failed.
NEXT, DONE, FAILED = range(3)


class Record(NamedTuple):
    saved: np.ndarray  # (variable, replicate, time)
    events: np.ndarray  # (replicate,)
    passage: np.ndarray  # (replicate,): when the target was met, if not infinite
    occupancy: np.ndarray  # (replicate, count): time spent there


class Chunk(NamedTuple):
    """The replicates that one thread is working through."""

    starts: np.ndarray  # (replicate, row)
    offset: int  # of the first, in the whole ensemble
    owners: np.ndarray  # (lane, 2): its replicate (-1 if idle), and its next save
    counters: np.ndarray  # NEXT, DONE, FAILED
    flows: tuple[int, int, int, int]  # their number; first rows of x, its slopes, its end
    passage: tuple[int, int]  # the first and the last row of that group
    tape: np.ndarray


_hermite = kernel(passage.hermite)


@kernel
def attend(
    old: np.ndarray, new: np.ndarray, chunk: Chunk, times: np.ndarray, record: Record
) -> None:
    """Save what fell within the last step, retire finished replicates, and start waiting ones."""
    owners, counters, (first, last) = chunk.owners, chunk.counters, chunk.passage
    flows, flow_row, slope_row, end_row = chunk.flows
    for lane in range(len(owners)):
        replicate, index = owners[lane, 0], owners[lane, 1]
        if replicate >= 0:
            status, t, h = new[STATUS, lane], old[TIME, lane], new[TIME, lane] - old[TIME, lane]
            if status == REACHED:
                met = new[first, lane] if first <= last else t
                if met <= times[-1]:
                    record.passage[replicate], index = met, len(times)
                    for v in range(len(record.saved)):
                        record.saved[v, replicate, 0] = old[SHOWN + v, lane]
                    for i in range(last - first):
                        record.saved[flow_row - SHOWN + i, replicate, 0] = new[first + 1 + i, lane]
            elif status != RUNNING:
                counters[FAILED] = lane
                return
            while index < len(times) and times[index] < new[TIME, lane]:
                for v in range(len(record.saved)):
                    record.saved[v, replicate, index] = old[SHOWN + v, lane]
                for i in range(flows):
                    rise = new[end_row + i, lane] - old[flow_row + i, lane]
                    a, b = h * new[slope_row + i, lane], h * new[slope_row + flows + i, lane]
                    change = _hermite((times[index] - t) / h, rise, a, b)
                    record.saved[flow_row - SHOWN + i, replicate, index] += change
                index += 1
            if index < len(times):
                owners[lane, 1], new[DEADLINE, lane] = index, times[index]
                continue
            record.events[replicate] = old[EVENTS, lane]
            counters[DONE] += 1
        waiting = counters[NEXT] < len(chunk.starts)
        # An idle lane computes along, from a harmless state, and is ignored.
        start = chunk.starts[counters[NEXT] if waiting else 0]
        for row in range(len(start)):
            new[row, lane] = start[row]
        owners[lane, 0], owners[lane, 1] = chunk.offset + counters[NEXT] if waiting else -1, 0
        new[DEADLINE, lane] = times[0] if waiting else np.inf
        counters[NEXT] += waiting
