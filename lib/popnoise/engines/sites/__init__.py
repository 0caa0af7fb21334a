"""Individuals on the sites of a lattice or a graph, event by event."""
