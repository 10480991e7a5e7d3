"""The paper's own algorithms and its baselines, which a region may choose in place of the defaults.

Each section of the paper, and its code. A path with no top folder is in this one.

II-A  The polytope R_H and its projection R_L: polytope.py; Deliverable in search/sets.py
II-A  Exact projection, by vertex search: vertex_search.py, study/paper/projection.py
II-B  The polytope template A·x ≤ b, and bound shrinking: tie_bounds in search/build.py
II-B  The largest ellipsoid under a linear policy: inscribe.py
III-A Injections, line limits, angles and balance: services/model/period.py,
      services/model/components/network.py
III-B Limits of units, ramps and reserves: services/model/components/units.py,
      services/model/components/reserves.py
III-C N-1 security: services/model/components/contingencies.py
III-D Chance constraints and the distributionally robust bound: services/uncertainty/
III-E The boundary variables: shared/ties/boundary.py
III-E The flow on an AC tie: shared/ties/coupling.py
IV-A  Algorithm 2: searched_offer in search/build.py
IV-A  Each tie's power and ramp rows; recombination: generator_rows and recombined, in the same file
IV-A  Algorithm 1: shrink in search/shrink.py
IV-A  The Stackelberg game for an outlier: search/outliers.py, with cuts.py
IV-A  The nearest point: Projector in search/sets.py
IV-A  The related bounds, and the updates of E and b: draw_back in search/shrink.py
IV-A  The final aggregated region: EllipsoidOffer in shared/offers/ellipsoid/message.py,
      shared/offers/ellipsoid/block.py
IV-B  Equivalent generators: study/paper/generators.py
IV-C  The least cost of a sample: SlotCost in services/aggregation/ellipsoid/planes.py
IV-C  The piecewise-linear fit; summing ties: fit_max_affine and cost_variables in cost_fitting.py
V     Coordinated dispatch: coordinator/clearing/clear.py
VI-B  The iterative comparison: study/compare/admm.py
VI-C  The baselines, and scenario coverage: baselines.py, windows.py, study/compare/coverage.py
VI-D  Time against slots and size: study/paper/figures/write.py
"""
