"""Ctrl-C inside a kernel gives control back, and the process lives on."""

import _thread
import signal
import threading
import time

import pytest
from support import birth_death

import popnoise as pn


@pytest.fixture(autouse=True)
def interruptible():
    """A shell starts background jobs with Ctrl-C ignored, and these runs would never end."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.filterwarnings("ignore:the default dt")
@pytest.mark.parametrize(
    "simulate",
    [
        lambda end: pn.SemiArid().simulate(1e5, [end], replicates=2, seed=1),
        lambda end: pn.Shnerb(R=1).simulate((256, 256), [end], seed=1),
        lambda end: pn.DirectedPercolation().simulate((256, 256), [end], seed=1),
        lambda end: pn.DirectedPercolation().spread((999, 999), [end], replicates=8, seed=1),
        lambda end: pn.Shnerb(R=1).spread((999, 999), [end], replicates=8, seed=1),
        lambda end: birth_death(k=9, d=1).in_space({"n": 1}).simulate((99, 99), [end], seed=1),
    ],
)
def test_control_returns(simulate):
    before = simulate(1)
    threads, sent = threading.active_count(), []
    timer = threading.Timer(0.3, lambda: (sent.append(time.monotonic()), _thread.interrupt_main()))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        simulate(1e9)
    assert time.monotonic() - sent[0] < 1
    timer.join()
    assert threading.active_count() <= threads + 1  # tqdm may have started its monitor
    assert simulate(1).equals(before)
