"""Fields on a lattice, with neighbouring sites in the SIMD lanes and one file per algorithm."""
