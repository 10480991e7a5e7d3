"""Fails if modules import each other in a circle. import-linter can only ask that of whole packages."""

import sys
from graphlib import CycleError, TopologicalSorter

import grimp

graph = grimp.build_graph("tieline", exclude_type_checking_imports=True, cache_dir=None)
importers = {module: graph.find_modules_that_directly_import(module) for module in graph.modules}
try:
    TopologicalSorter(importers).prepare()
except CycleError as error:
    sys.exit("A circle of imports: " + " -> ".join(error.args[1]))
