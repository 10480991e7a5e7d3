"""An interior-point method that follows the grid of regions and slots. docs/method.md says why."""
