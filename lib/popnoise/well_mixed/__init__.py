"""Declare a well-mixed model once, and get its simulator and its theory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..declaration import Expression
from .master_equation import MasterEquation
from .mean_field import MeanField
from .simulation import Simulation

if TYPE_CHECKING:
    from ..individuals import InSpace


class WellMixed(Simulation, MeanField, MasterEquation):
    """Individuals that jump, in an environment that flows or fluctuates.

    One declaration gives the simulator, the mean field, the linear noise theory and the equations
    shown in a notebook. Formulas are strings or sympy expressions in the variables, the
    parameters, the noises, the tables and the time ``t``. They are written as in Python, with
    functions such as ``exp``, ``log``, ``sqrt``, ``min`` and ``floor``. A condition such as
    ``1 < t < 2`` counts as 1 where it holds, and else as 0. The page "Formulas" has the rest.

    Parameters
    ----------
    jumps
        ``name: (rate, {variable: change})``. The rate is for the whole population. A change is a
        number, or a formula in the state just before the jump. Where a formula changes a count by
        a fraction, that is rounded up or down at random, without bias.
    initial
        The starting value of every variable: a number, or a formula in the parameters, which a
        simulation rounds for a count. A variable is a count unless it has a flow.
    flows
        The time derivative of each continuous variable.
    noise
        Environmental noises by name: :class:`OrnsteinUhlenbeck` or :class:`Dichotomous`.
    parameters
        Names and values. They may be negative only if listed in ``signed``.
    forcing
        Measured series by name, each a :class:`Table`.

    Examples
    --------
    >>> model = WellMixed(
    ...     jumps={"arrival": ("k", {"n": +1}), "death": ("d*n", {"n": -1})},
    ...     initial={"n": 0}, parameters={"k": 50, "d": 1},
    ... )
    >>> model.fixed_point(), model.covariance()
    (array([50.]), array([[50.]]))
    >>> model.simulate([0, 1, 2], replicates=100, seed=1).n.shape
    (100, 3)
    """

    def in_space(
        self,
        hopping: Mapping[Any, Expression] | None = None,
        *,
        neighbour_jumps: Mapping[str, tuple[Expression, Mapping[Any, Expression]]] | None = None,
        parameters: Mapping[Any, float] | None = None,
    ) -> InSpace:
        """The same jumps at every site of a lattice or a graph, with one environment for all.

        Parameters
        ----------
        hopping
            The rate at which one individual of a count hops to each neighbour.
        neighbour_jumps
            Jumps like the declared ones, which happen at their rate for each neighbour. There the
            count ``n`` is called ``n_neighbour``, and ``degree`` is the number of neighbours.
        parameters
            More names and values, for these two.

        Examples
        --------
        >>> deaths = WellMixed(jumps={"death": ("n", {"n": -1})}, initial={"n": 1})
        >>> birth = ("b/degree*n*(1 - n_neighbour)", {"n_neighbour": +1})
        >>> contact = deaths.in_space(neighbour_jumps={"birth": birth}, parameters={"b": 4})
        >>> contact.fixed_point(), contact.simulate((8, 8), [5], seed=1).n.shape
        (array([0.75]), (1, 8, 8))
        """
        from ..individuals import InSpace

        return InSpace(self, hopping, neighbour_jumps, parameters)
