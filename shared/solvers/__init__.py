"""Linear and conic programs, and the solvers behind them."""
