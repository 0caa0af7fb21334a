"""The second-order scheme: the splitting of Strang, SIAM J. Numer. Anal. 5, 506 (1968).

A step is half a step of the whole deterministic equation (``heun``), a full step of the noise alone
(``branching``), and another deterministic half. ``sweep`` applies them to rows of the lattice,
``clock`` sets their length, and ``run`` and ``cluster`` drive it all.
"""
