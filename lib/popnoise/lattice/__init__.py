"""Declare a spatial model once: fields, reactions, diffusion and square-root noise."""

from .linear import LinearTheory
from .simulation import Simulation
from .spreading import Spreading


class Lattice(Simulation, Spreading, LinearTheory):
    r"""Densities on a one- or two-dimensional lattice, with demographic noise.

    Each field :math:`u` obeys the Itô equation

    .. math:: \partial_t u = f + D\nabla^2 u - \mathbf{v}\cdot\nabla u + g\,\eta(\mathbf{x}, t),

    where :math:`\eta` is white in space and time. Formulas are strings or sympy expressions.
    Reactions and noise may use the coordinates ``x`` and ``y``, and the time ``t``.

    Parameters
    ----------
    fields
        The reaction :math:`f` of each field. The first field is the population: extinction and
        spreading refer to it.
    diffusion
        :math:`D` of each field, a formula in the parameters; 0 where omitted.
    noise
        :math:`g` of each noisy field. It must vanish with the field at least as a square root.
        It may also vanish at a ceiling, as ``sqrt(u*(1 - u))`` does.
    parameters
        Names and values.
    initial
        Default starting density of each field, a formula in the parameters; 1 where omitted.
    velocity
        :math:`(v_x, v_y)` of each advected field.
    kernels
        Nonlocal terms, as ``name: (field, profile)``. In the reactions, ``name`` then stands for
        :math:`\int K(|\mathbf{x}-\mathbf{y}|)\,u(\mathbf{y})\,d\mathbf{y}`. The profile :math:`K`
        is a formula in the distance ``r``, or a function of an array of distances. It is not
        normalised for you.
    signed
        The parameters that may be negative.
    environment
        Noises that are the same at all sites, by name: :class:`OrnsteinUhlenbeck` or
        :class:`Dichotomous`.

    Examples
    --------
    >>> model = Lattice(
    ...     fields={"u": "g*u*(1 - u)"}, diffusion={"u": 0.25}, noise={"u": "s*sqrt(u)"},
    ...     parameters={"g": 1, "s": 0},
    ... )
    >>> run = model.simulate(shape=(8, 8), times=[0, 50], initial={"u": 0.01})
    >>> run.mean_u.values.round(3)
    array([[0.01, 1.  ]])
    """
