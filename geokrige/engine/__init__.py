"""Compiled covariances, searches and solves. The engine knows nothing but arrays.

Read `compiler` and `simd` first: they say what a kernel may do, and define the vector of eight
doubles in which the kernels are written.

======================  ====================================================================
Covariances             `covariance`, on `vector_math`
Kriging, all samples    `dense`, on `blas`; `expansions` for the boxes of a large grid
Kriging, neighbours     `local`, on `small_systems`
Likelihoods             `vecchia`, on `small_systems`
Neighbour search        `search`, on `patches`, `patch_search` and `tree`
Empirical variograms    `pairs`
Simulation              `waves`
Distributions           `quadrature`, `quantiles` and `nearby`
Parallel work           `threads`
======================  ====================================================================

An array's axes are written in brackets. In ``(node, x | y | weight)``, the first axis runs over
nodes and the second has those three fields. Coordinates are x, y and any *further axes*, such as
depth, in the unit of length that the caller's covariances use. Variances and covariances are in
the square of the values' unit.
"""

from geokrige import cpp_runtime

cpp_runtime.require()
